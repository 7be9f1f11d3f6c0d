"""The paper's seven models: one trainer and a table of switches. Importing this package loads no JAX."""

from jaxfab.policies.paper.models import SWITCHES
from jaxfab.training.paper.settings import PaperSettings

MODELS = tuple(SWITCHES)

__all__ = ["MODELS", "PaperSettings"]

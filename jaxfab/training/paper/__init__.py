"""The models of the paper, and ours: one trainer and a table of switches. Importing it loads no JAX."""

from jaxfab.policies.paper.models import PLUS, SWITCHES
from jaxfab.training.paper.settings import PaperSettings, PlusSettings

MODELS = tuple(SWITCHES)
PAPER_EPISODES, PLUS_EPISODES = 10_000, 4_000  # the default budgets

__all__ = ["MODELS", "PAPER_EPISODES", "PLUS", "PLUS_EPISODES", "PaperSettings", "PlusSettings"]

"""Which view each library takes."""

from typing import TypeVar

from jaxfab.common.errors import InputError
from jaxfab.env.core.base import Environment

View = TypeVar("View", bound=Environment)


def required(env: Environment, view: type[View]) -> View:
    if not isinstance(env, view):
        raise InputError(
            f"this adapter takes an environment from jaxfab.make(..., view={view.view!r}) without "
            "auto_reset, since the library resets in its own way"
        )
    return env

"""The training methods by name. Listing them and checking their settings needs no JAX."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from types import UnionType
from typing import TYPE_CHECKING, Any, get_args, get_origin

from jaxfab.common.errors import InputError
from jaxfab.common.names import Names, quoted
from jaxfab.factory.model import Factory, Lot
from jaxfab.training.fast.settings import FastSettings
from jaxfab.training.paper import MODELS, PaperSettings

if TYPE_CHECKING:
    from jaxfab.training.core.trainer import Trainer

FAST = "fast"
METHODS = (FAST, *MODELS)
Settings = FastSettings | PaperSettings


def settings_class(method: str) -> type[Settings]:
    if method not in METHODS:
        raise InputError(f"unknown method {quoted(method)}{Names(METHODS).hint(str(method))}")
    return FastSettings if method == FAST else PaperSettings


def make_settings(method: str, values: Mapping[str, Any]) -> Settings:
    """The method's default settings, but for `values`."""
    kind = settings_class(method)
    names = Names(field.name for field in fields(kind))
    for name in values:
        if name not in names:
            raise InputError(f"the method {method} has no setting {quoted(name)}{names.hint(name)}")
    return kind(**values)


def fits(value: object, annotation: Any) -> bool:
    """Whether a value from JSON or from a caller has the annotated type."""
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is UnionType:
        return any(fits(value, part) for part in parts)
    if origin is tuple:
        return isinstance(value, list | tuple) and all(fits(item, parts[0]) for item in value)
    if isinstance(value, bool):
        return annotation is bool
    return isinstance(value, int | float if annotation is float else origin or annotation)


def make_trainer(
    method: str,
    factory: Factory,
    demand: float,
    books: Sequence[Sequence[Lot]] | None,
    seed: int,
    settings: Settings,
    initial: Any,
) -> "Trainer":
    if isinstance(settings, FastSettings):
        from jaxfab.training.fast.trainer import FastTrainer, training_instances

        return FastTrainer(training_instances(factory, demand, books, settings), seed, settings, initial)
    from jaxfab.training.paper.trainer import PaperTrainer

    return PaperTrainer(method, factory, demand, books, seed, settings)

"""The training methods by name. Listing them and checking their settings needs no JAX."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from types import UnionType
from typing import Any, Protocol, TypeVar, get_args, get_origin, runtime_checkable

import numpy as np

from jaxfab.common.errors import InputError
from jaxfab.common.names import Names, quoted
from jaxfab.model import Factory, Lot
from jaxfab.policies.paper_models import MODELS, PLUS
from jaxfab.policies.weights import Weights
from jaxfab.training.settings import (
    RETIRED,
    LeaderFollowerSettings,
    PaperSettings,
    PlusSettings,
    RuleSettings,
)

FAST, RULE = "fast", "rule"
LEADER_FOLLOWER = "leader-follower"  # the same as FAST, under which name runs are stored
METHODS = (LEADER_FOLLOWER, FAST, RULE, *MODELS)
Settings = LeaderFollowerSettings | RuleSettings | PaperSettings


def stored_name(method: str | None) -> str | None:
    return FAST if method == LEADER_FOLLOWER else method


def settings_class(method: str) -> type[Settings]:
    if method not in METHODS:
        raise InputError(f"unknown method {quoted(method)}{Names(METHODS).hint(str(method))}")
    own: dict[str, type[Settings]] = {FAST: LeaderFollowerSettings, RULE: RuleSettings, PLUS: PlusSettings}
    return own.get(stored_name(method) or FAST, PaperSettings)


def retired_settings(method: str) -> Sequence[str]:
    """Those that it accepts and no longer uses."""
    return RETIRED if method == FAST else ()


def make_settings(method: str, values: Mapping[str, object]) -> Settings:
    """The method's default settings, but for `values`."""
    kind = settings_class(method)
    names = Names(field.name for field in fields(kind))
    values = {name: value for name, value in values.items() if name not in retired_settings(method)}
    for name in values:
        if name not in names:
            raise InputError(f"the method {method} has no setting {quoted(name)}{names.hint(name)}")
    return kind(**values)  # type: ignore[arg-type]  # the class checks them


def fits(value: object, annotation: type) -> bool:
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
    initial: Weights | None,
) -> "Trainer[Any]":  # each method has its own kind of state
    from jaxfab.training.windows import training_instance

    if isinstance(settings, LeaderFollowerSettings):
        from jaxfab.training.leader_follower import LeaderFollowerTrainer

        return LeaderFollowerTrainer(
            [training_instance(factory, demand, books, seed)], seed, settings, initial
        )
    if isinstance(settings, RuleSettings):
        from jaxfab.training.rule import RuleTrainer

        return RuleTrainer(training_instance(factory, demand, books, seed), seed, settings)
    from jaxfab.training.paper_trainer import PaperTrainer

    return PaperTrainer(method, factory, demand, books, seed, settings)


# What the training loop needs of a method.

TrainingState = TypeVar("TrainingState")
Migrated = TypeVar("Migrated", covariant=True)


class Trainer(Protocol[TrainingState]):
    """Its state is a pytree of arrays: weights, optimiser, counters, and the best policy so far.

    The state is the same on every device and process, and its shapes do not depend on their number.
    All randomness comes from the seed and the counters in it, so a round repeats exactly.
    """

    episodes_per_round: int

    def init(self) -> TrainingState: ...

    def round(self, state: TrainingState, begin: float, end: float) -> tuple[TrainingState, dict[str, float]]:
        """Train on one round of episodes, which takes the budget from the share `begin` to about `end`.

        The last round has `end` at 1. Returns the new state and figures for the learning curve.
        """

    def best(self, state: TrainingState) -> Weights:
        """The weights to keep."""


@runtime_checkable
class Compiling(Protocol):
    """A trainer that can compile ahead of its first round, beside other work."""

    def compile(self) -> None: ...


@runtime_checkable
class Migrating(Protocol[Migrated]):
    """A trainer whose state had another shape in an earlier format."""

    def migrated(self, saved: Mapping[str, np.ndarray]) -> Migrated | None:
        """The state from an older checkpoint's arrays, or None if they are of this format."""

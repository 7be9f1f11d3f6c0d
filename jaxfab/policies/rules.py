"""Dispatching rules. A rule is data, so all of them share one compiled program."""

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfab.common.errors import InputError
from jaxfab.floor.arrays import NEVER, FactoryArrays
from jaxfab.floor.state import State
from jaxfab.sim.choice import Choice, own_arrival, smallest
from jaxfab.sim.transition import WAIT, lot_action
from jaxfab.xla.padding import on_host
from jaxfab.xla.scalar import get, uniform

TERMS = ("conversion", "converts", "slack", "lost", "overdue", "queue", "crowd", "length", "work", "age")
WEIGHTS = (*TERMS, "wait", "wait_hours")
ATCS_SLACK, ATCS_CONVERSION = 2.0, 0.25  # the look-ahead of slack and of conversions, in typical jobs
RANDOM, _PICK = "random", -99  # the policy's name, and its draws' among the episode's
_LONG = 2**23  # minutes: more than any lot waits


def _atcs(arrays: FactoryArrays, c: Choice) -> Array:
    """Minus the logarithm of the apparent tardiness cost with setups."""
    slack = jnp.where(c.due == NEVER, 1e3 * arrays.times.typical_job, jnp.maximum(c.slack, 0))
    return (
        jnp.log((c.minutes + 1.0) / jnp.maximum(c.importance, 1e-9))
        + (slack / ATCS_SLACK + c.conversion / ATCS_CONVERSION) / arrays.times.typical_job
    )


# The choice with the smallest key wins. Times count from now, which keeps them exact as floats.
KEYS: dict[str, Callable[[FactoryArrays, Choice], Array]] = {
    "fifo": lambda arrays, c: c.arrival - c.now,
    "edd": lambda arrays, c: c.due - c.now,
    "spt": lambda arrays, c: c.minutes,
    "lpt": lambda arrays, c: -c.minutes,
    "mwr": lambda arrays, c: -c.work_ahead,
    "lwr": lambda arrays, c: c.work_ahead,
    "cr": lambda arrays, c: (c.due - c.now) / jnp.maximum(c.work_ahead, 1),
    "stay-edd": lambda arrays, c: c.due - c.now,
    "atcs": _atcs,
    "hot-first": lambda arrays, c: jnp.maximum(c.arrival - c.now, -_LONG) + _LONG * (c.conversion > 0),
}
RULES = tuple(KEYS)
_STAY, _HOT, _COMPOSITE = RULES.index("stay-edd"), RULES.index("hot-first"), len(RULES)


class RanksLots:
    """A policy that picks among all the waiting lots, and carries nothing from turn to turn."""

    ranks_lots: ClassVar[bool] = True

    def init(self, arrays: FactoryArrays) -> None:
        return None

    def update(self, arrays: FactoryArrays, state: State, carry: None) -> None:
        return carry


class _RuleData(NamedTuple):
    number: Array  # () its place in `RULES`; one past the end is the composite rule
    weights: Array  # (12,) of the composite rule, as in `WEIGHTS`


class Rule(_RuleData, RanksLots):
    def key(self, arrays: FactoryArrays, choice: Choice) -> tuple[Array, Array]:
        """The rule's rank of a choice, and its key within the rank: the smallest wins."""
        keys = [*KEYS.values(), self._composite]
        branches = [lambda c, key=key: key(arrays, c).astype(jnp.float32) for key in keys]
        rank = jnp.where(self.number == _HOT, -choice.importance, (self.number == _STAY) & choice.converts)
        return rank, lax.switch(self.number, branches, choice)

    def act(self, arrays: FactoryArrays, state: State, carry: None) -> tuple[Array, None]:
        (_, key), lot = smallest(arrays, state, partial(self.key, arrays), self.number == _HOT)
        arrival = own_arrival(arrays, state, self.number == _COMPOSITE)
        patience = get(self.weights, 10) + get(self.weights, 11) * (arrival - state.now) / 60
        return jnp.where((arrival < NEVER) & (-key < patience), WAIT, lot_action(lot)), carry

    def _composite(self, arrays: FactoryArrays, c: Choice) -> Array:
        slack = (c.slack - c.conversion) / arrays.shift
        terms = (
            c.conversion / 60,
            c.converts,
            jnp.log1p(jnp.maximum(slack, 0)),
            slack < 0,
            jnp.log1p(jnp.maximum(-slack, 0)),
            jnp.log(c.waiting),
            c.converts * c.holders,
            jnp.log((1 + c.minutes) / 60),
            c.work_ahead / arrays.shift,
            jnp.log1p((c.now - c.arrival) / 60),
        )
        return -sum((self.weights[i] * term for i, term in enumerate(terms)), jnp.float32(0))


@jax.tree_util.register_static
@dataclass(frozen=True)
class Random(RanksLots):
    """Any lot that the machine may take, each as likely. It is no `Rule`, which the search would try."""

    def act(self, arrays: FactoryArrays, state: State, carry: None) -> tuple[Array, None]:
        def key(choice: Choice) -> tuple[Array]:
            return (uniform(state.seed, _PICK, state.totals.turns, get(state.book.row, choice.lot)),)

        return lot_action(smallest(arrays, state, key)[1]), carry


def named_rule(name: str) -> Rule:
    return _rule(RULES.index(name), {})


def composite_rule(weights: Mapping[str, float]) -> Rule:
    """A weighted sum in the manner of ATCS that may also wait for a lot of the machine's own setup."""
    return _rule(_COMPOSITE, weights)


def read_composite_rule(path: Path) -> Rule:
    try:
        weights = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(f"{path}: cannot be read as JSON: {error}") from None
    if not isinstance(weights, dict) or not weights:
        raise InputError(f"{path}: should be one JSON object of weights, named {', '.join(WEIGHTS)}")
    for name, weight in weights.items():
        if name not in WEIGHTS:
            raise InputError(f"{path}: unknown weight {name!r}. The weights are {', '.join(WEIGHTS)}")
        if isinstance(weight, bool) or not isinstance(weight, int | float) or not abs(weight) < 1e9:
            raise InputError(f"{path}: the weight {name!r} should be a number, not {weight!r}")
    return composite_rule(weights)


def _rule(number: int, weights: Mapping[str, float]) -> Rule:
    absent = {"wait": -math.inf}  # without that weight, it never waits
    values = [weights.get(name, absent.get(name, 0.0)) for name in WEIGHTS]
    return Rule(number=on_host(number), weights=on_host(values, np.float32))

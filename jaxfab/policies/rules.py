"""Dispatching rules. A rule is data, so all of them share one compiled program."""

import json
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfab.env.choice import Choice, describe, own_arrival
from jaxfab.env.plant import NEVER, Plant
from jaxfab.env.scalar import get, loop, pick
from jaxfab.env.state import State
from jaxfab.env.transition import WAIT
from jaxfab.env.turns import may_wait
from jaxfab.factory.errors import InputError

TERMS = ("conversion", "converts", "slack", "lost", "overdue", "queue", "crowd", "length", "work", "age")
WEIGHTS = (*TERMS, "wait", "wait_hours")
ATCS_SLACK, ATCS_CONVERSION = 2.0, 0.25  # the look-ahead of slack and of conversions, in typical jobs


def _atcs(plant: Plant, c: Choice) -> Array:
    """Minus the logarithm of the apparent tardiness cost with setups."""
    slack = jnp.where(c.due == NEVER, 1e3 * plant.orders.job, jnp.maximum(c.due - c.now - c.work_ahead, 0))
    return jnp.log(c.minutes + 1.0) + (slack / ATCS_SLACK + c.conversion / ATCS_CONVERSION) / plant.orders.job


# The legal step with the smallest key wins. Times count from now, which keeps them exact as floats.
KEYS: dict[str, Callable[[Plant, Choice], Array]] = {
    "fifo": lambda plant, c: c.arrival - c.now,
    "edd": lambda plant, c: c.due - c.now,
    "spt": lambda plant, c: c.minutes,
    "lpt": lambda plant, c: -c.minutes,
    "mwr": lambda plant, c: -c.work_ahead,
    "lwr": lambda plant, c: c.work_ahead,
    "cr": lambda plant, c: (c.due - c.now) / jnp.maximum(c.work_ahead, 1),
    "stay-edd": lambda plant, c: c.due - c.now,
    "atcs": _atcs,
}
RULES = tuple(KEYS)
_STAY, _COMPOSITE = RULES.index("stay-edd"), len(RULES)


class Rule(NamedTuple):
    number: Array  # () its place in `RULES`; one past the end is the composite rule
    weights: Array  # (12,) of the composite rule, as in `WEIGHTS`

    def remember(self, plant: Plant) -> Any:
        return ()

    def note(self, plant: Plant, state: State, memory: Any) -> Any:
        return memory

    def key(self, plant: Plant, choice: Choice) -> tuple[Array, Array]:
        """The rule's rank of a choice, and its key within the rank: the smallest wins."""
        keys = [*KEYS.values(), self._composite]
        branches = [lambda c, key=key: key(plant, c).astype(jnp.float32) for key in keys]
        return (self.number == _STAY) & choice.converts, lax.switch(self.number, branches, choice)

    def choose(self, plant: Plant, state: State, memory: Any) -> tuple[Array, Any]:
        def better(k: Array, best: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            choice = describe(plant, state, k)
            behind, key = self.key(plant, choice)
            wins = (k == 0) | (behind < best[0]) | ((behind == best[0]) & (key < best[1]))
            return pick(wins, (behind, key, choice.slot), best)

        _, key, slot = loop(0, state.turn.legal, better, (jnp.bool_(True), jnp.float32(0), jnp.int32(0)))
        arrival = own_arrival(plant, state, (self.number == _COMPOSITE) & may_wait(state))
        patience = get(self.weights, 10) + get(self.weights, 11) * (arrival - state.now) / 60
        return jnp.where((arrival < NEVER) & (-key < patience), WAIT, slot), memory

    def _composite(self, plant: Plant, c: Choice) -> Array:
        slack = (c.due - c.now - c.conversion - c.work_ahead) / plant.shift
        terms = (
            c.conversion / 60,
            c.converts,
            jnp.log1p(jnp.maximum(slack, 0)),
            slack < 0,
            jnp.log1p(jnp.maximum(-slack, 0)),
            jnp.log(c.waiting),
            c.converts * c.holders,
            jnp.log((1 + c.minutes) / 60),
            c.work_ahead / plant.shift,
            jnp.log1p((c.now - c.arrival) / 60),
        )
        return -sum((self.weights[i] * term for i, term in enumerate(terms)), jnp.float32(0))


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
    values: Any = np.array([weights.get(name, absent.get(name, 0.0)) for name in WEIGHTS], np.float32)
    return Rule(np.int32(number), values)  # type: ignore[arg-type]

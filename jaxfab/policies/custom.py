"""A dispatching rule from a user's own function."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxfab.policies.base import Dispatcher
from jaxfab.sim.arrays import FactoryArrays
from jaxfab.sim.dynamics.choice import Choice, describe
from jaxfab.sim.state import State
from jaxfab.xla.scalar import loop, pick


def dispatching_rule(key: Callable[[Choice], Any], name: str | None = None) -> Dispatcher:
    """The policy that starts the legal step with the smallest `key(choice)`, the first among equals.

    The key is a number, or a tuple of numbers that compares as Python's do. JAX traces the function, so
    it must use `jax.numpy.where` in place of `if`.
    """
    return Dispatcher(name or getattr(key, "__name__", "rule"), _Smallest(key))


@jax.tree_util.register_static
@dataclass(frozen=True)
class _Smallest:
    key: Callable[[Choice], Any]

    def init(self, arrays: FactoryArrays) -> Any:
        return ()

    def update(self, arrays: FactoryArrays, state: State, carry: Any) -> Any:
        return carry

    def act(self, arrays: FactoryArrays, state: State, carry: Any) -> tuple[Array, Any]:
        def ranked(k: Array) -> tuple[list[Array], Array]:
            choice = describe(arrays, state, k)
            return [jnp.reshape(part, ()) for part in jax.tree.leaves(self.key(choice))], choice.slot

        def better(k: Array, best: tuple[list[Array], Array]) -> tuple[list[Array], Array]:
            rival, wins = ranked(k), jnp.bool_(False)
            for new, old in zip(rival[0][::-1], best[0][::-1], strict=True):
                wins = (new < old) | ((new == old) & wins)
            return pick(wins, rival, best)

        return loop(1, state.turn.legal, better, ranked(jnp.int32(0)))[1], carry

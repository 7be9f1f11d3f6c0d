"""A dispatching rule from a user's own function."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfab.common.errors import InputError
from jaxfab.floor.arrays import FactoryArrays
from jaxfab.floor.state import State
from jaxfab.policies.base import Dispatcher
from jaxfab.sim.choice import Choice, smallest
from jaxfab.sim.transition import lot_action
from jaxfab.xla.kernel import fits_kernel

_Number = Array | np.ndarray | np.generic | int | float


def dispatching_rule(key: Callable[[Choice], object], name: str | None = None) -> Dispatcher:
    """The policy that starts the legal choice with the smallest key, the first among equals.

    Args:
        key: from a `Choice` to a number, or to a tuple of numbers that compares as Python's do. JAX traces
            it, so it must use `jax.numpy.where` in place of `if`.
        name: in tables and reports. By default the function's.
    """
    return Dispatcher(name or getattr(key, "__name__", "rule"), _Smallest(key))


@jax.tree_util.register_static
@dataclass(frozen=True)
class _Smallest:
    key: Callable[[Choice], object]
    ranks_lots: ClassVar[bool] = True

    def init(self, arrays: FactoryArrays) -> None:
        return None

    def update(self, arrays: FactoryArrays, state: State, carry: None) -> None:
        return carry

    def act(self, arrays: FactoryArrays, state: State, carry: None) -> tuple[Array, None]:
        return lot_action(smallest(arrays, state, self._keys)[1]), carry

    @property
    def outside_kernel(self) -> bool:
        """A key that sorts or prints, say, runs between the simulator's kernels, more slowly."""
        kinds = dict.fromkeys(Choice._fields, jnp.int32) | {"converts": jnp.bool_, "importance": jnp.float32}
        choice = Choice._make(jax.ShapeDtypeStruct((), kind) for kind in kinds.values())
        return not fits_kernel(jax.make_jaxpr(self._keys)(choice).jaxpr)

    def _keys(self, choice: Choice) -> list[Array]:
        parts = jax.tree.leaves(self.key(choice), is_leaf=lambda part: part is None)
        if not parts or not all(isinstance(part, _Number) and jnp.size(part) == 1 for part in parts):
            raise InputError("a dispatching rule must return a number, or a tuple of numbers")
        return [jnp.reshape(part, ()) for part in parts]

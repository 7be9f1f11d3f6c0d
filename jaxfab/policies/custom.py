"""Policies from a user's own functions."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfab.common.errors import InputError
from jaxfab.env.lots_observation import Layout, action_of_row, check_most_lots, layout_of, observe_lots
from jaxfab.env.observation import observe
from jaxfab.floor.arrays import CANDIDATES, FactoryArrays
from jaxfab.floor.state import State
from jaxfab.model import Factory
from jaxfab.policies.base import Dispatcher, Policy
from jaxfab.policies.rules import RanksLots
from jaxfab.sim.choice import Choice, smallest
from jaxfab.sim.episodes import Episode
from jaxfab.sim.runner import play_episodes
from jaxfab.sim.scoring import Outcome
from jaxfab.sim.transition import WAIT, lot_action
from jaxfab.xla.devices import threefry
from jaxfab.xla.kernel import fits_kernel, kernel
from jaxfab.xla.padding import on_host

# A dispatching rule from a user's own function.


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
class _Smallest(RanksLots):
    key: Callable[[Choice], object]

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


# A policy from a user's function of an observation, or of the state.


_FORMS = "it should take (observation), (observation, key), (observation, carry) or (observation, key, carry)"


def as_policy(
    function: Callable[..., object],
    name: str | None = None,
    *,
    carry: object = None,
    view: str = "turn",
    most_lots: int | None = None,
) -> Policy:
    """A policy for `evaluate` and `schedule`, from a function that acts in a view of the environment.

    Args:
        function: from an observation to an action. JAX traces it. If it has a further argument without a
            default, that is a random key, which follows from the episode and the turn.
        name: in tables and reports. By default the function's.
        carry: arrays with which each episode begins. The function then takes them as its argument `carry`,
            or as its last, and returns (action, carry).
        view: "turn" or "lots", as in `make`; or "state", for a function from the state to an action of the
            turn view.
        most_lots: as in `make`.
    """
    if not callable(function):
        raise InputError(f"as_policy takes a function, not a {type(function).__name__}")
    if view not in ("turn", "lots", "state"):
        raise InputError(f"view must be 'turn', 'lots' or 'state', not {view!r}")
    check_most_lots(most_lots, view)
    acts = _Function(function, _further_arguments(function, carry is not None), carry, view)
    return _Observer(name or getattr(function, "__name__", "policy"), _InView(acts, None), most_lots)


def _further_arguments(function: Callable[..., object], carries: bool) -> tuple[tuple[str, str | None], ...]:
    """After the observation: "key" or "carry", each with its keyword if it must go by one."""
    parameters = [
        p
        for p in inspect.signature(function).parameters.values()
        if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    ][1:]
    wanted = [p for p in parameters if p.default is p.empty or (carries and p.name == "carry")]
    names = [p.name for p in wanted]
    if "carry" in names and not carries:
        raise InputError("the function takes a carry, so as_policy needs its first value as carry=")
    if not carries <= len(names) <= carries + 1:
        raise InputError(f"the function takes ({', '.join(['observation', *names])}), but {_FORMS}")
    carried = ("carry" if "carry" in names else names[-1]) if carries else None
    return tuple(
        ("carry" if p.name == carried else "key", None if p.kind == p.POSITIONAL_ONLY else p.name)
        for p in wanted
    )


@dataclass(frozen=True)
class _Observer(Dispatcher):
    turn_policy: "_InView"
    most_lots: int | None

    def play(
        self, factory: Factory, arrays: FactoryArrays, episodes: Episode, log_rows: int = 0
    ) -> tuple[Outcome, np.ndarray]:
        """Without padding among the actions, so that the function meets those of the environment."""
        width = max(int(arrays.machines.qualification_count.max()), 1)
        actions = width * (CANDIDATES if arrays.overtaking else 1)
        arrays = arrays._replace(slots=on_host(range(width)), actions=on_host(range(actions)))
        policy = self.turn_policy
        if policy.function.view == "lots":
            sizes = len(factory.steps), len(factory.machines), _lot_rows(arrays, episodes), self.most_lots
            policy = policy._replace(layout=layout_of(arrays, *sizes))
        return play_episodes(arrays, policy, episodes, log_rows)


def _lot_rows(arrays: FactoryArrays, episodes: Episode) -> int:
    """A book's own number. For drawn episodes a round one, so that few batches need another program."""
    used = np.any(episodes.book.step, 0) | bool(arrays.releases)
    count = int(np.flatnonzero(used).max(initial=0))
    return 1 << max(count - 1, 0).bit_length() if np.any(episodes.drawn) else count


class _InView(NamedTuple):
    function: "_Function"
    layout: Layout | None  # of the lots view

    @property
    def outside_kernel(self) -> bool:
        return True  # so it may use all of JAX

    def init(self, arrays: FactoryArrays) -> object:
        return jax.tree.map(jnp.asarray, self.function.carry)

    def update(self, arrays: FactoryArrays, state: State, carry: object) -> object:
        return carry

    def act(self, arrays: FactoryArrays, state: State, carry: object) -> tuple[Array, object]:
        if self.function.view == "lots":
            if not (layout := self.layout):
                raise InputError("a policy of the lots view is its own actor: call its function")
            row, carry = self.function(observe_lots(arrays, layout, state), state, carry)
            return action_of_row(arrays, layout, state, row), carry
        seen = state if self.function.view == "state" else kernel(observe)(arrays, state)
        action, carry = self.function(seen, state, carry)
        return jnp.where(action < len(arrays.actions), action, WAIT), carry


@jax.tree_util.register_static
@dataclass(frozen=True, eq=False)  # each is traced anew, since the weights that it reads may have changed
class _Function:
    function: Callable[..., object]
    further: tuple[tuple[str, str | None], ...]
    carry: object
    view: str

    def __call__(self, seen: object, state: State, carry: object) -> tuple[Array, object]:
        given = {
            "key": threefry(jnp.stack([state.seed, state.totals.turns.astype(jnp.uint32)])),
            "carry": carry,
        }
        answer = self.function(
            seen,
            *(given[kind] for kind, keyword in self.further if keyword is None),
            **{keyword: given[kind] for kind, keyword in self.further if keyword},
        )
        if self.carry is not None:
            if not isinstance(answer, tuple) or len(answer) != 2:
                raise InputError("a function with a carry must return (action, carry)")
            answer, carry = answer
        if not isinstance(answer, Array | np.ndarray | np.integer | int) or jnp.size(answer) != 1:
            found = f"the shape {answer.shape}" if isinstance(answer, Array) else f"a {type(answer).__name__}"
            raise InputError(f"a policy's function must return one whole number as its action, not {found}")
        action = jnp.asarray(answer).reshape(())
        if not jnp.issubdtype(action.dtype, jnp.integer):
            raise InputError(f"a policy's function must return a whole number, not a {action.dtype}")
        return action.astype(jnp.int32), carry

"""Policies from a user's own functions."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfab.common.errors import InputError
from jaxfab.env.lots_observation import Layout, check_most_lots
from jaxfab.env.observation import observe
from jaxfab.env.parallel_view import Agents, ParallelObservation, shift_is_over
from jaxfab.floor.arrays import CANDIDATES, FactoryArrays
from jaxfab.floor.state import State
from jaxfab.model import Factory
from jaxfab.policies.base import Dispatcher, Policy
from jaxfab.policies.lots_follower import InLotsView, look
from jaxfab.policies.rules import RanksLots
from jaxfab.sim.choice import Choice, smallest
from jaxfab.sim.episodes import Episode
from jaxfab.sim.rollout import RolloutCarry, TurnPolicy
from jaxfab.sim.runner import play_episodes
from jaxfab.sim.scoring import Outcome
from jaxfab.sim.transition import WAIT, lot_action
from jaxfab.xla.devices import threefry
from jaxfab.xla.kernel import fits_kernel, kernel
from jaxfab.xla.padding import on_host
from jaxfab.xla.scalar import while_loop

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
        view: "turn", "lots" or "parallel", as in `make`; or "state", for a function from the state to an
            action of the turn view.
        most_lots: as in `make`.
    """
    if not callable(function):
        raise InputError(f"as_policy takes a function, not a {type(function).__name__}")
    if view not in ("turn", "lots", "parallel", "state"):
        raise InputError(f"view must be 'turn', 'lots', 'parallel' or 'state', not {view!r}")
    check_most_lots(most_lots, view)
    acts = _Function(function, _further_arguments(function, carry is not None), carry, view)
    name = name or getattr(function, "__name__", "policy")
    if view == "parallel":
        return _InParallelView(name, acts)
    policy = _Observing(acts, None)
    return InLotsView(name, policy, most_lots) if view == "lots" else _InTurnView(name, policy)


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


class _InTurnView(Dispatcher):
    def play(
        self, factory: Factory, arrays: FactoryArrays, episodes: Episode, log_rows: int = 0
    ) -> tuple[Outcome, np.ndarray]:
        """Without padding among the actions, so that the function meets those of the environment."""
        width = max(int(arrays.machines.qualification_count.max()), 1)
        actions = width * (CANDIDATES if arrays.overtaking else 1)
        arrays = arrays._replace(slots=on_host(range(width)), actions=on_host(range(actions)))
        return play_episodes(arrays, self.turn_policy, episodes, log_rows)


class _Observing(NamedTuple):
    function: "_Function"
    layout: Layout | None  # of the lots view

    @property
    def ranks_lots(self) -> bool:
        return self.function.view == "lots"

    def laid_out(self, layout: Layout) -> "_Observing":
        return self._replace(layout=layout)

    @property
    def outside_kernel(self) -> bool:
        return True  # so it may use all of JAX

    def init(self, arrays: FactoryArrays) -> object:
        return jax.tree.map(jnp.asarray, self.function.carry)

    def update(self, arrays: FactoryArrays, state: State, carry: object) -> object:
        return carry

    def act(self, arrays: FactoryArrays, state: State, carry: object) -> tuple[Array, object]:
        if layout := self.layout:
            shop, action_of = look(arrays, layout, state)
            row, carry = self.function(shop, state, carry)
            return action_of(row), carry
        seen = state if self.function.view == "state" else kernel(observe)(arrays, state)
        action, carry = self.function(seen, state, carry)
        return jnp.where(action < len(arrays.actions), action, WAIT), carry


@dataclass(frozen=True)
class _InParallelView:
    name: str
    function: "_Function"

    def play(
        self, factory: Factory, arrays: FactoryArrays, episodes: Episode, log_rows: int = 0
    ) -> tuple[Outcome, np.ndarray]:
        orders = cast(TurnPolicy, _Ordering(self.function, Agents.of(factory)))
        return play_episodes(arrays, orders, episodes, log_rows)


_Point = tuple[RolloutCarry, ParallelObservation, object]  # with the function's carry


class _Ordering(NamedTuple):
    function: "_Function"
    agents: Agents

    def init(self, arrays: FactoryArrays) -> object:
        return jax.tree.map(jnp.asarray, self.function.carry)

    def whole_episode(
        self, arrays: FactoryArrays, state: State, carry: object, log_rows: int
    ) -> RolloutCarry:
        def decide(point: _Point) -> _Point:
            before, seen, carry = point
            action, carry = self.function(seen, before.state, carry, seen.available.shape)
            after, snapshot = self.agents.step(arrays, before, action, seen.available)
            pays = shift_is_over(arrays, after.state, before.state.now)
            return after, self.agents.observe(arrays, after.state, snapshot, pays), carry

        first, snapshot = self.agents.begin(arrays, state, log_rows)
        seen = self.agents.observe(arrays, first.state, snapshot, jnp.bool_(False))
        return while_loop(lambda point: ~point[0].state.done, decide, (first, seen, carry))[0]


@jax.tree_util.register_static
@dataclass(frozen=True, eq=False)  # each is traced anew, since the weights that it reads may have changed
class _Function:
    function: Callable[..., object]
    further: tuple[tuple[str, str | None], ...]
    carry: object
    view: str

    def __call__(
        self, seen: object, state: State, carry: object, shape: tuple[int, ...] = ()
    ) -> tuple[Array, object]:
        """`shape` is the action's."""
        count = state.now if self.view == "parallel" else state.totals.turns
        given = {"key": threefry(jnp.stack([state.seed, count.astype(jnp.uint32)])), "carry": carry}
        answer = self.function(
            seen,
            *(given[kind] for kind, keyword in self.further if keyword is None),
            **{keyword: given[kind] for kind, keyword in self.further if keyword},
        )
        if self.carry is not None:
            if not isinstance(answer, tuple) or len(answer) != 2:
                raise InputError("a function with a carry must return (action, carry)")
            answer, carry = answer
        wanted = f"whole numbers of the shape {shape}" if shape else "one whole number"
        fault = f"a policy's function must return {wanted} as its action, not"
        if not isinstance(answer, Array | np.ndarray | np.integer | int):
            raise InputError(f"{fault} a {type(answer).__name__}")
        if jnp.shape(answer) != shape if shape else jnp.size(answer) != 1:
            raise InputError(f"{fault} the shape {jnp.shape(answer)}")
        action = jnp.asarray(answer).reshape(shape)
        if not jnp.issubdtype(action.dtype, jnp.integer):
            raise InputError(f"a policy's function must return a whole number, not a {action.dtype}")
        return action.astype(jnp.int32), carry

"""What every view and wrapper of the simulator offers."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, NamedTuple, Self, TypeVar

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxfab.common.errors import InputError
from jaxfab.floor.state import Params
from jaxfab.model import Factory
from jaxfab.sim.scoring import EpisodeFigures, Figures
from jaxfab.xla.devices import portable, threefry

# Shapes and types of what a caller hands to an environment. Under `jit` these cost nothing at run time.


@contextmanager
def expecting(wanted: str) -> Iterator[None]:
    """Report a failed chex assertion as bad input."""
    try:
        yield
    except AssertionError as error:
        raise InputError(f"expected {wanted}.\n{error}") from None


def check_key(key: jax.Array) -> None:
    with expecting("one random key, such as jax.random.key(0). Use jax.vmap for a batch"):
        if jnp.issubdtype(key.dtype, jax.dtypes.prng_key):
            chex.assert_rank(key, 0)
        else:
            chex.assert_type(key, jnp.uint32)
            chex.assert_rank(key, 1)


def check_state(state: object, like: object) -> None:
    wanted = "one state from this environment's reset or step. Use jax.vmap for a batch"
    given: object = jax.tree.structure(state)
    if given != jax.tree.structure(like):  # chex would print both trees whole
        raise InputError(f"expected {wanted}.\nThis is a {type(state).__name__} with other fields")
    with expecting(wanted):
        chex.assert_trees_all_equal_shapes_and_dtypes(state, like)


def checked_params(params: object, most: Params) -> Params:
    """As arrays of fixed types. A known number beyond `most` is refused, and a traced one is cut."""
    if not isinstance(params, Params):
        raise InputError(
            f"expected params from env.default_params.replace(...), not a {type(params).__name__}"
        )
    numbers = {}
    for name, limit in vars(most).items():
        value = getattr(params, name)
        known = not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))
        value, whole = np.asarray(value) if known else jnp.asarray(value), limit.dtype.kind == "i"
        if not jnp.issubdtype(value.dtype, jnp.integer) and (
            whole or not jnp.issubdtype(value.dtype, jnp.floating)
        ):
            raise InputError(
                f"params.{name} must be a {'whole ' * whole}number, not {getattr(params, name)!r}"
            )
        if value.shape:
            raise InputError(
                f"params.{name} must be one number, not the shape {value.shape}. Use jax.vmap for a batch"
            )
        if known and not 0 <= (value if whole else value.astype(limit.dtype)) <= limit:
            raise InputError(f"params.{name} must be from 0 to {limit:g} in this environment, not {value}")
        value = value.astype(limit.dtype)
        numbers[name] = value if known else jnp.where(value > 0, jnp.minimum(value, limit), 0)
    return Params(**numbers)


def params_in(state: object) -> Params | None:
    """Those with which the state of any view or wrapper was reset."""
    parts = jax.tree.leaves(state, lambda part: isinstance(part, Params))
    return next((part for part in parts if isinstance(part, Params)), None)


# The shape, type and range of what an environment takes and gives.

Action = ArrayLike | Sequence["Action"]


@dataclass(frozen=True)
class Spec:
    """One array. Both bounds are included."""

    shape: tuple[int, ...]
    dtype: np.dtype
    minimum: float = -math.inf
    maximum: float = math.inf

    @classmethod
    def of(cls, array: jax.Array) -> Spec:
        """Bounded by the array's type alone."""
        dtype = np.dtype(array.dtype)
        if dtype.kind == "f":
            return cls(array.shape, dtype)
        bounds = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
        return cls(array.shape, dtype, *bounds)

    def cast(self, value: Action) -> jax.Array:
        """`value` as an array of this type, so that no kind of number causes another compilation."""
        array = jnp.asarray(value)
        with expecting(f"the shape {self.shape}, not {array.shape}. Use jax.vmap for a batch"):
            chex.assert_shape(array, self.shape)
        return array.astype(self.dtype)


# What an environment returns beside its state, in the convention of dm_env and Jumanji.

FIRST, MID, LAST = 0, 1, 2
ObservationT = TypeVar("ObservationT")


class TimeStep(NamedTuple, Generic[ObservationT]):
    """One step of an episode, as the agent sees it."""

    step_type: jax.Array  # () int8: FIRST after a reset, LAST when the episode has ended, else MID
    reward: jax.Array  # () float32, or one per agent
    discount: jax.Array  # like reward: 0 when the episode has ended, else 1
    observation: ObservationT

    def first(self) -> jax.Array:
        return jnp.equal(self.step_type, FIRST)

    def mid(self) -> jax.Array:
        return jnp.equal(self.step_type, MID)

    def last(self) -> jax.Array:
        return jnp.equal(self.step_type, LAST)


def restart(
    observation: ObservationT, ended: ArrayLike = False, shape: tuple[int, ...] = ()
) -> TimeStep[ObservationT]:
    """The time step of a reset. It is LAST if the episode has nothing to decide."""
    step = next_timestep(jnp.zeros(shape), observation, ended)
    return step._replace(step_type=jnp.where(ended, LAST, FIRST).astype(jnp.int8))


def next_timestep(reward: ArrayLike, observation: ObservationT, ended: ArrayLike) -> TimeStep[ObservationT]:
    """The time step that follows an action, with the same types as that of a reset."""
    reward = jnp.asarray(reward, jnp.float32)
    return TimeStep(
        step_type=jnp.where(ended, LAST, MID).astype(jnp.int8),
        reward=reward,
        discount=jnp.where(ended, jnp.zeros_like(reward), jnp.ones_like(reward)),
        observation=observation,
    )


StateT = TypeVar("StateT")
RewardFunction = Callable[[StateT, Array, StateT], ArrayLike]  # of (state before, action, state after)


class Environment(ABC, Generic[StateT, ObservationT]):
    """`reset`, `step` and `figures` are pure, and work under `jit`, `vmap` and `scan`."""

    version = 2  # rises whenever the same key and actions would give another episode
    view: str
    default_params: Params
    _most: Params  # the largest value of each

    def __init__(
        self, factory: Factory, action_spec: Spec, reward: RewardFunction[StateT] | None = None
    ) -> None:
        self.factory, self.action_spec, self._own_reward = factory, action_spec, reward
        self.num_actions = int(action_spec.maximum) + 1
        # Compiled here, so that they are quick for a caller who does not use `jit`.
        self._reset, self._step = jax.jit(self._checked_first), jax.jit(self._rewarded)
        self._summary = jax.jit(self._checked_figures)
        self._portable_first, self._portable_next = portable(self._first), portable(self._next)

    def __deepcopy__(self, memo: object) -> Self:
        return self  # it never changes, and a copy would compile again

    def reset(self, key: Array, params: Params | None = None) -> tuple[StateT, TimeStep[ObservationT]]:
        """Draw an episode and run it to its first decision.

        Args:
            key: one JAX random key. The same key gives the same episode.
            params: from `default_params.replace(...)`. The state keeps them, so `step` needs none.
        """
        return self._reset(key, None if params is None else checked_params(params, self._most))

    def step(self, state: StateT, action: Action) -> tuple[StateT, TimeStep[ObservationT]]:
        """Act, and run on to the next decision. An ended episode stays as it is, with no reward.

        Args:
            state: what this environment's `reset` or `step` returned.
            action: whole numbers of the shape of `action_spec`. An illegal action is harmless.
        """
        return self._step(state, self.action_spec.cast(action))

    def figures(self, state: StateT) -> EpisodeFigures:
        """The figures of an episode, and whether it has `ended`.

        Args:
            state: the one that came with the episode's last time step.
        """
        return self._summary(state)

    @property
    def observation_spec(self) -> Any:
        """An observation with a `Spec` in place of each array."""
        return jax.tree.map(Spec.of, self._shapes[1].observation)

    @property
    def reward_spec(self) -> Spec:
        return Spec.of(self._shapes[1].reward)

    @property
    def discount_spec(self) -> Spec:
        return replace(Spec.of(self._shapes[1].discount), minimum=0, maximum=1)

    @cached_property
    def _shapes(self) -> tuple[StateT, TimeStep[ObservationT]]:
        return self._shapes_with(None)

    def _shapes_with(self, params: Params | None) -> tuple[StateT, TimeStep[ObservationT]]:
        return jax.eval_shape(self._portable_first, jax.eval_shape(threefry, np.zeros(2, np.uint32)), params)

    def _check(self, state: StateT) -> None:
        check_state(state, (self._shapes_with(self._most) if params_in(state) else self._shapes)[0])

    def _checked_first(self, key: Array, params: Params | None) -> tuple[StateT, TimeStep[ObservationT]]:
        check_key(key)
        return self._portable_first(threefry(key), params)

    def _checked_figures(self, state: StateT) -> EpisodeFigures:
        self._check(state)
        return EpisodeFigures(**portable(self._figures)(state)._asdict(), ended=self._ended(state))

    def _rewarded(self, state: StateT, action: Array) -> tuple[StateT, TimeStep[ObservationT]]:
        self._check(state)
        after, timestep = self._portable_next(state, action)
        if self._own_reward is None:
            return after, timestep
        reward = jnp.asarray(self._own_reward(state, action, after), jnp.float32)
        with expecting("a reward function that returns one number, or one for each agent"):
            chex.assert_is_broadcastable(reward.shape, timestep.reward.shape)
        reward = jnp.broadcast_to(reward, timestep.reward.shape)
        return after, timestep._replace(reward=jnp.where(self._ended(state), 0, reward))

    @abstractmethod
    def _first(self, key: Array, params: Params | None) -> tuple[StateT, TimeStep[ObservationT]]: ...

    @abstractmethod
    def _next(self, state: StateT, action: Array) -> tuple[StateT, TimeStep[ObservationT]]: ...

    @abstractmethod
    def _figures(self, state: StateT) -> Figures: ...

    @abstractmethod
    def _ended(self, state: StateT) -> Array: ...

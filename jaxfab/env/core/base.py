"""What every view and wrapper of the simulator offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, Generic, Self, TypeVar

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxfab.env.core.checks import check_key, check_state, checked_params, expecting, params_in
from jaxfab.env.core.specs import Action, Spec
from jaxfab.env.core.timestep import ObservationT, TimeStep
from jaxfab.factory.model import Factory
from jaxfab.sim.params import Params
from jaxfab.sim.scoring.figures import Figures
from jaxfab.xla.portable import portable
from jaxfab.xla.settings import threefry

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

    def figures(self, state: StateT) -> Figures:
        """The figures of an episode.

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

    def _checked_figures(self, state: StateT) -> Figures:
        self._check(state)
        return portable(self._figures)(state)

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

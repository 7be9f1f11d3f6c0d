"""What every view and wrapper of the simulator offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxfab.env.core.specs import Spec, specs_of
from jaxfab.env.core.timestep import TimeStep
from jaxfab.factory.model import Factory
from jaxfab.sim.scoring.figures import Figures

RewardFunction = Callable[[Any, Any, Any], Any]  # of (state before, action, state after)


class Environment(ABC):
    """`reset`, `step` and `figures` are pure, and work under `jit`, `vmap` and `scan`."""

    version = 2  # rises whenever the same key and actions would give another episode
    view: str

    def __init__(self, factory: Factory, action_spec: Spec, reward: RewardFunction | None = None) -> None:
        self.factory, self.action_spec, self._own_reward = factory, action_spec, reward
        self.num_actions = int(action_spec.maximum) + 1
        # Compiled here, so that they are quick for a caller who does not use `jit`.
        self._reset, self._step = jax.jit(self._first), jax.jit(self._rewarded)
        self._summary = jax.jit(self._figures)

    def reset(self, key: Array) -> tuple[Any, TimeStep]:
        """Draw an episode and run it to its first decision."""
        return self._reset(key)

    def step(self, state: Any, action: Any) -> tuple[Any, TimeStep]:
        """Act, and run on to the next decision. An ended episode stays as it is, with no reward."""
        return self._step(state, self.action_spec.cast(action))

    def figures(self, state: Any) -> Figures:
        """The figures of an episode that has ended."""
        return self._summary(state)

    @property
    def observation_spec(self) -> Any:
        """An observation with a `Spec` in place of each array."""
        return self._timestep_spec.observation

    @property
    def reward_spec(self) -> Spec:
        return self._timestep_spec.reward

    @property
    def discount_spec(self) -> Spec:
        spec = self._timestep_spec.discount
        return Spec(spec.shape, spec.dtype, 0, 1)

    @cached_property
    def _timestep_spec(self) -> Any:
        return specs_of(jax.eval_shape(lambda: self.reset(jax.random.key(0))[1]))

    def _rewarded(self, state: Any, action: Array) -> tuple[Any, TimeStep]:
        after, timestep = self._next(state, action)
        if self._own_reward is None:
            return after, timestep
        reward = jnp.asarray(self._own_reward(state, action, after), jnp.float32)
        reward = jnp.broadcast_to(reward, timestep.reward.shape)
        return after, timestep._replace(reward=jnp.where(self._ended(state), 0, reward))

    @abstractmethod
    def _first(self, key: Array) -> tuple[Any, TimeStep]: ...

    @abstractmethod
    def _next(self, state: Any, action: Array) -> tuple[Any, TimeStep]: ...

    @abstractmethod
    def _figures(self, state: Any) -> Figures: ...

    @abstractmethod
    def _ended(self, state: Any) -> Array: ...

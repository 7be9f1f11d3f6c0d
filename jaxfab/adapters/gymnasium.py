"""The turn view or the lots view as a Gymnasium environment, with action masks."""

from typing import Any, NamedTuple

import gymnasium
import jax
import jax.numpy as jnp
import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from jax import Array

from jaxfab.adapters._base import Stateful, any_floats, next_key, turn_by_turn
from jaxfab.common.errors import InputError
from jaxfab.common.settings import check_number
from jaxfab.env.base import LAST, Action, Environment, Spec, TimeStep
from jaxfab.env.make import make
from jaxfab.env.observation import FEATURES
from jaxfab.env.wrappers import AutoReset, AutoResetState
from jaxfab.floor.arrays import NEVER
from jaxfab.xla.devices import on_the_cpu

Seen = dict[str, np.ndarray]
Info = dict[str, Any]  # as Gymnasium has it
ID = f"jaxfab/Factory-v{Environment.version}"


def _spaces(env: Environment) -> tuple[spaces.Dict, spaces.Discrete]:
    """The turn view's are found without starting JAX, since `AsyncVectorEnv` asks before it forks."""
    actions = env.num_actions
    specs = {"features": Spec((actions, len(FEATURES)), np.dtype(np.float32))}
    if env.view == "lots":
        specs = _shown(env.observation_spec)
    seen = {name: _space(spec) for name, spec in specs.items() if name != "action_mask"}
    return spaces.Dict([*seen.items(), ("action_mask", spaces.MultiBinary(actions))]), spaces.Discrete(
        actions
    )


def _space(spec: Spec) -> spaces.Space:
    if spec.dtype.kind == "b":
        return spaces.MultiBinary(spec.shape[0] if len(spec.shape) == 1 else spec.shape)
    return any_floats(spec.shape) if spec.dtype.kind == "f" else spaces.Box(-1, NEVER, spec.shape, np.int32)


def _shown(observation: NamedTuple) -> dict[str, Any]:
    """Its arrays, or their specs. Gymnasium's networks have no use for the scalars."""
    return {name: part for name, part in observation._asdict().items() if name not in ("machine", "time")}


def _seen(timestep: TimeStep) -> Seen:
    shown = _shown(timestep.observation)
    return {name: np.array(x, np.int8 if x.dtype == bool else None) for name, x in shown.items()}


class GymnasiumEnv(gymnasium.Env):
    """The mask is in the observation, in `info` and in `action_masks()`. The last `info` has the figures.

    Args:
        env: from `jaxfab.make(...)`, without `auto_reset`.
    """

    def __init__(self, env: Environment) -> None:
        self._env = Stateful(turn_by_turn(env))
        self._mask = np.ones(env.num_actions, np.int8)
        self.observation_space, self.action_space = _spaces(env)

    def reset(self, *, seed: int | None = None, options: object = None) -> tuple[Seen, Info]:
        super().reset(seed=seed)
        return self._seen(self._env.reset(self.np_random))

    def step(self, action: Action) -> tuple[Seen, float, bool, bool, Info]:
        timestep = self._env.step(action)
        observation, info = self._seen(timestep)
        return observation, float(timestep.reward), bool(timestep.step_type == LAST), False, info

    def action_masks(self) -> np.ndarray:
        """The legal actions, under the name that sb3-contrib's MaskablePPO calls."""
        return self._mask.astype(bool)

    def _seen(self, timestep: TimeStep) -> tuple[Seen, Info]:
        self._mask = timestep.observation.action_mask.astype(np.int8)
        return _seen(timestep), {"action_mask": self._mask.copy(), **self._env.info(timestep)}


class GymnasiumVectorEnv(VectorEnv):
    """Many episodes in one compiled call. The step after an episode's last begins the next.

    Args:
        env: from `jaxfab.make(...)`, without `auto_reset`.
        num_envs: how many episodes run side by side.
    """

    metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(self, env: Environment, num_envs: int) -> None:
        check_number("num_envs", num_envs, 1, 10**6, whole=True)
        self._env, self.num_envs = AutoReset(turn_by_turn(env)), num_envs
        self.single_observation_space, self.single_action_space = _spaces(env)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._reset, self._step = (
            jax.jit(jax.vmap(self._first)),
            jax.jit(jax.vmap(self._next), donate_argnums=0),
        )
        self._figures = jax.jit(jax.vmap(self._env.figures))
        self._state: AutoResetState | None = None

    def reset(self, *, seed: int | None = None, options: object = None) -> tuple[Seen, Info]:
        super().reset(seed=seed)
        keys = np.stack([next_key(self.np_random) for _ in range(self.num_envs)])
        with on_the_cpu():
            self._state, timestep = self._reset(keys)
        return _batch_seen(timestep)

    def step(self, actions: Action) -> tuple[Seen, np.ndarray, np.ndarray, np.ndarray, Info]:
        if self._state is None:
            raise ResetNeeded("call reset before step")
        chosen = np.asarray(actions, np.int32)
        if chosen.shape != (self.num_envs,):
            raise InputError(f"expected {self.num_envs} actions, not the shape {chosen.shape}")
        with on_the_cpu():
            self._state, timestep = self._step(self._state, chosen)
            ended, (observation, info) = np.array(self._state.ended), _batch_seen(timestep)
            for name, values in self._figures(self._state)._asdict().items() if ended.any() else ():
                info |= {name: np.where(ended, values, 0), f"_{name}": ended.copy()}
        return observation, np.array(timestep.reward), ended, np.zeros_like(ended), info

    # An episode with nothing to decide has ended at its reset, but Gymnasium can say so only at a step.
    def _first(self, key: Array) -> tuple[AutoResetState, TimeStep]:
        state, timestep = self._env.reset(key)
        return state._replace(ended=jnp.zeros_like(state.ended)), timestep

    def _next(self, state: AutoResetState, action: Array) -> tuple[AutoResetState, TimeStep]:
        after, timestep = self._env.step(state, action)
        return after._replace(ended=after.ended & ~state.ended), timestep


def _batch_seen(timestep: TimeStep) -> tuple[Seen, Info]:
    mask = np.array(timestep.observation.action_mask, np.int8)
    return _seen(timestep), {"action_mask": mask, "_action_mask": np.ones(len(mask), bool)}


def _make_one(factory: Any = "long-term", **options: Any) -> GymnasiumEnv:
    return GymnasiumEnv(make(factory, **options))


def _make_many(num_envs: int, factory: Any = "long-term", **options: Any) -> GymnasiumVectorEnv:
    return GymnasiumVectorEnv(make(factory, **options), num_envs)


gymnasium.register(ID, entry_point=f"{__name__}:_make_one", vector_entry_point=f"{__name__}:_make_many")

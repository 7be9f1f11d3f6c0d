"""The turn view or the lots view as a Gymnasium environment, with action masks."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import gymnasium
import jax
import jax.numpy as jnp
import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from gymnasium.utils.seeding import np_random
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

T = TypeVar("T")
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
        max_episode_steps: after which an episode is truncated.
    """

    metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(self, env: Environment, num_envs: int, max_episode_steps: int | None = None) -> None:
        if max_episode_steps not in (None, -1):
            check_number("max_episode_steps", max_episode_steps, 1, NEVER, whole=True)
        self._most_steps = NEVER if max_episode_steps is None or max_episode_steps < 0 else max_episode_steps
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
        self._timestep: TimeStep | None = None
        self._steps = np.zeros(num_envs, int)  # of each episode

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Info | None = None
    ) -> tuple[Seen, Info]:
        """`seed` may be a list, with one for each episode. The option `reset_mask` names those to reset."""
        seeds = list(seed) if isinstance(seed, Sequence | np.ndarray) else None
        if seeds is not None and len(seeds) != self.num_envs:
            raise InputError(f"expected {self.num_envs} seeds, not {len(seeds)}")
        mask = np.asarray((options or {}).get("reset_mask", np.ones(self.num_envs, bool)))
        if mask.shape != (self.num_envs,) or mask.dtype != bool:
            raise InputError(f"reset_mask must hold {self.num_envs} booleans")
        if self._state is None and not mask.all():
            raise ResetNeeded("reset every episode before any alone")
        super().reset(seed=int(seed) if isinstance(seed, int | np.integer) else None)
        own = (self.np_random if x is None else np_random(int(x))[0] for x in seeds or [None] * self.num_envs)
        keys = np.stack([next_key(generator) for generator in own])
        with on_the_cpu():
            fresh = self._reset(keys)
            self._state, self._timestep = (
                fresh if mask.all() else _where(mask, fresh, (self._state, self._timestep))
            )
        self._steps[mask] = 0
        return _batch_seen(self._timestep)

    def step(self, actions: Action) -> tuple[Seen, np.ndarray, np.ndarray, np.ndarray, Info]:
        if self._state is None:
            raise ResetNeeded("call reset before step")
        chosen = np.asarray(actions, np.int32)
        if chosen.shape != (self.num_envs,):
            raise InputError(f"expected {self.num_envs} actions, not the shape {chosen.shape}")
        with on_the_cpu():
            self._steps = np.where(self._state.ended, 0, self._steps + 1)
            state, self._timestep = self._step(self._state, chosen)
            ended, (observation, info) = np.array(state.ended), _batch_seen(self._timestep)
            for name, values in self._figures(state)._asdict().items() if ended.any() else ():
                info |= {name: np.where(ended, values, 0), f"_{name}": ended.copy()}
            truncated = self._steps >= self._most_steps
            self._state = state._replace(ended=state.ended | truncated) if truncated.any() else state
        return observation, np.array(self._timestep.reward), ended, truncated, info

    # An episode with nothing to decide has ended at its reset, but Gymnasium can say so only at a step.
    def _first(self, key: Array) -> tuple[AutoResetState, TimeStep]:
        state, timestep = self._env.reset(key)
        return state._replace(ended=jnp.zeros_like(state.ended)), timestep

    def _next(self, state: AutoResetState, action: Array) -> tuple[AutoResetState, TimeStep]:
        after, timestep = self._env.step(state, action)
        return after._replace(ended=after.ended & ~state.ended), timestep


@jax.jit
def _where(mask: Array, new: T, old: object) -> T:
    return jax.vmap(lambda chosen, *both: jax.tree.map(partial(jnp.where, chosen), *both))(mask, new, old)


def _batch_seen(timestep: TimeStep) -> tuple[Seen, Info]:
    mask = np.array(timestep.observation.action_mask, np.int8)
    return _seen(timestep), {"action_mask": mask, "_action_mask": np.ones(len(mask), bool)}


def _refuse_rendering(render_mode: str | None) -> None:
    if render_mode is not None:
        raise InputError(f"there is no render_mode {render_mode!r}; jaxfab.make(...).render writes a report")


def _make_one(factory: Any = "long-term", render_mode: str | None = None, **options: Any) -> GymnasiumEnv:
    _refuse_rendering(render_mode)
    return GymnasiumEnv(make(factory, **options))


def _make_many(
    num_envs: int,
    factory: Any = "long-term",
    render_mode: str | None = None,
    max_episode_steps: int | None = None,
    **options: Any,
) -> GymnasiumVectorEnv:
    _refuse_rendering(render_mode)
    return GymnasiumVectorEnv(make(factory, **options), num_envs, max_episode_steps)


gymnasium.register(ID, entry_point=f"{__name__}:_make_one", vector_entry_point=f"{__name__}:_make_many")

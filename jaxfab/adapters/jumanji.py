"""The turn view or the lots view as a Jumanji environment."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import jumanji
from jax import Array
from jumanji import specs
from jumanji.types import TimeStep

from jaxfab.adapters._base import turn_by_turn
from jaxfab.env.base import Action, Environment, check_key
from jaxfab.env.observation import Observation
from jaxfab.env.wrappers import renewed
from jaxfab.floor.state import State
from jaxfab.sim.scoring import Figures


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class JumanjiState:
    """A dataclass, as Jumanji's own states are. It also does what the named tuple of version 0.1 did."""

    episode: State
    key: Array  # from which Jumanji's wrappers draw the next episode

    def replace(self, **fields: Any) -> "JumanjiState":
        return replace(self, **fields)

    _replace = replace

    def __getitem__(self, place: int) -> State | Array:
        return (self.episode, self.key)[place]


class JumanjiEnv(jumanji.Environment):
    """The view's own observations and actions, with Jumanji's specs and time steps.

    Args:
        env: from `jaxfab.make(...)`, without `auto_reset`.
        auto_reset: as Jumanji's `AutoResetWrapper`, but under `vmap` too it draws only at an episode's end.
    """

    def __init__(self, env: Environment, auto_reset: bool = False) -> None:
        self._env, self._auto_reset = turn_by_turn(env), auto_reset
        self._observation = env.observation_spec  # inside the next block, finding it would run a reset
        with jax.ensure_compile_time_eval():  # Jumanji's specs check their bounds, which a trace forbids
            super().__init__()

    def __repr__(self) -> str:
        return f"JumanjiEnv({self._env.factory.name!r}, version {self._env.version})"

    def reset(self, key: Array) -> tuple[JumanjiState, TimeStep]:
        check_key(key)
        key, episode_key = jax.random.split(key)
        episode, timestep = self._env.reset(episode_key)
        return JumanjiState(episode, key), TimeStep(**timestep._asdict(), extras={})

    def step(self, state: JumanjiState, action: Action) -> tuple[JumanjiState, TimeStep]:
        episode, timestep = self._env.step(state.episode, action)
        state = JumanjiState(episode, state.key)
        if self._auto_reset:
            state, seen = renewed(timestep.last(), self._following, state.key, (state, timestep.observation))
            timestep = timestep._replace(observation=seen)
        return state, TimeStep(**timestep._asdict(), extras={})

    def _following(self, key: Array) -> tuple[JumanjiState, Observation]:
        state, timestep = self.reset(jax.random.split(key)[0])
        return state, timestep.observation

    def figures(self, state: JumanjiState) -> Figures:
        return self._env.figures(state.episode)

    @cached_property
    def observation_spec(self) -> specs.Spec:
        ours = self._observation
        fields = {
            name: specs.BoundedArray(spec.shape, spec.dtype, spec.minimum, spec.maximum, name)
            for name, spec in ours._asdict().items()
        }
        return specs.Spec(type(ours), "ObservationSpec", **fields)

    @cached_property
    def action_spec(self) -> specs.DiscreteArray:
        return specs.DiscreteArray(self._env.num_actions, name="action")

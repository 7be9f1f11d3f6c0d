"""The turn view as a Jumanji environment."""

from functools import cached_property
from typing import NamedTuple

import jax
import jumanji
from jax import Array
from jumanji import specs
from jumanji.types import TimeStep

from jaxfab.adapters._checks import required
from jaxfab.env.core.base import Environment
from jaxfab.env.core.checks import check_key
from jaxfab.env.core.specs import Action
from jaxfab.env.turn_view import TurnEnv
from jaxfab.sim.scoring.figures import Figures
from jaxfab.sim.state import State


class JumanjiState(NamedTuple):
    episode: State
    key: Array  # from which Jumanji's wrappers draw the next episode


class JumanjiEnv(jumanji.Environment):
    """The turn view's own observations and actions, with Jumanji's specs and time steps.

    Args:
        env: from `jaxfab.make(...)`, without `auto_reset`.
    """

    def __init__(self, env: Environment) -> None:
        self._env = required(env, TurnEnv)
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
        return JumanjiState(episode, state.key), TimeStep(**timestep._asdict(), extras={})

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

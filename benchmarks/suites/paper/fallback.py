"""Algorithm 3's fallback with no agents: as if every order were for a step at which no lot waits."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxfab.env.agents import horizon_end
from jaxfab.env.standing_orders import NONE, carry_out
from jaxfab.floor.arrays import FactoryArrays
from jaxfab.floor.state import State
from jaxfab.model import Factory
from jaxfab.policies.base import Dispatcher
from jaxfab.policies.paper_models import Switches
from jaxfab.policies.paper_team import Team, build_team, urgent_choice
from jaxfab.training.settings import PaperSettings
from jaxfab.xla.scalar import get, loop, when


class FallbackAlone(NamedTuple):
    team: Team

    def init(self, arrays: FactoryArrays) -> None:
        return None

    def update(self, arrays: FactoryArrays, state: State, carry: None) -> None:
        return carry

    def act(self, arrays: FactoryArrays, state: State, carry: None) -> tuple[Array, None]:
        layout, machine = self.team.layout, state.turn.machine
        horizon = horizon_end(arrays, state, self.team.lookahead)

        def ask(seat: Array, k: Array) -> Array:
            given = layout, get(layout.operation, seat), horizon, self.team.strict
            return when(k == NONE, lambda _: urgent_choice(arrays, state, *given), k)

        k = loop(get(layout.first_seat, machine), get(layout.first_seat, machine + 1), ask, jnp.int32(NONE))
        unordered = carry_out(arrays, state, layout, jnp.zeros_like(layout.operation))
        return jnp.where(k == NONE, unordered, get(state.turn.choices.action, jnp.maximum(k, 0))), carry


def fallback_alone(factory: Factory, settings: PaperSettings) -> Dispatcher:
    return Dispatcher(
        "fallback", FallbackAlone(build_team(factory, Switches(fallback=True), settings.episode_shifts))
    )

"""One small factory and its environments, made once so that the tests share their programs."""

from functools import cache

import jax
import jax.numpy as jnp

import jaxfab
from jaxfab import Breakdown, Conversion, Demand, Factory, Machine, Maintenance, RouteStep
from jaxfab.env.base import Environment, next_timestep, restart
from jaxfab.env.observation import FEATURES, Observation
from jaxfab.env.turn_view import TurnEnv
from jaxfab.sim.scoring import FIGURES, Figures

WORKSHOP = Factory(
    machines=[Machine("S1", "saw"), Machine("S2", "saw"), Machine("B1", "bonder")],
    routes=[
        RouteStep("A", 1, "cut", "saw", minutes_per_lot=25, tools=1),
        RouteStep("A", 2, "bond", "bonder", minutes_per_lot=20),
        RouteStep("B", 1, "cut", "saw", minutes_per_lot=30),
        RouteStep("B", 2, "bond", "bonder", minutes_per_lot=15),
        RouteStep("B", 3, "cut", "saw", minutes_per_lot=10),
    ],
    conversions=[Conversion(10)],
    maintenance=[Maintenance("B1", 100, 15, every=200)],
    breakdowns=[Breakdown("saw", 300, 20)],
    demand=[Demand("A", 3, active=0.8, lead_shifts=1), Demand("B", 2, active=0.8, lead_shifts=1.5)],
    shift_minutes=120,
    shifts=3,
    decision_minutes=30,
    conversion_limit=30,
)


@cache
def workshop(**options):
    return jaxfab.make(WORKSHOP, **options)


def last_legal(timestep):
    """The last legal action other than waiting."""
    mask = timestep.observation.action_mask[..., :-1]
    return jnp.argmax(mask * jnp.arange(1, mask.shape[-1] + 1), -1)


def episode(env, start, act=last_legal):
    """Every (state, timestep) from those of a reset on, stepped without `jit`."""
    steps = [start]
    while not steps[-1][1].last():
        steps.append(env.step(steps[-1][0], act(steps[-1][1])))
    return jax.device_get(steps)


class TwoSteps(TurnEnv):
    """Stands in for the simulator, whose batched step takes long to compile and has tests of its own."""

    def __init__(self):
        Environment.__init__(self, WORKSHOP, workshop().action_spec)
        self._pays, self._reward = None, "fast"

    def _first(self, key, params):
        seen = Observation(
            jnp.ones(4, bool),
            jnp.zeros((4, len(FEATURES))),
            jax.random.randint(key, (), 0, 2**30),
            jnp.int32(0),
        )
        return seen, restart(seen)

    def _next(self, state, action):
        seen = state._replace(time=state.time + 1)
        return seen, next_timestep(0, seen, seen.time == 2)

    def _figures(self, state):
        return Figures(**dict.fromkeys(FIGURES, state.machine))

    def _ended(self, state):
        return state.time == 2

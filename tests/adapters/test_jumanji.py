import jax
import jax.numpy as jnp
import pytest

from jaxfab.env.core.base import Environment
from jaxfab.env.core.timestep import restart, transition
from jaxfab.env.observation import Observation
from jaxfab.env.turn_view import TurnEnv
from tests.support.envs import WORKSHOP, last_legal, workshop

pytest.importorskip("jumanji", reason="the extra 'jumanji' is not installed")
from jumanji.testing.env_not_smoke import check_env_does_not_smoke, check_env_specs_does_not_smoke
from jumanji.wrappers import JumanjiToDMEnvWrapper, VmapAutoResetWrapper

from jaxfab.adapters.jumanji import JumanjiEnv


def test_jumanjis_checkers_accept_it(unoptimised):
    env = JumanjiEnv(workshop())
    check_env_does_not_smoke(env)
    check_env_specs_does_not_smoke(env)
    assert JumanjiToDMEnvWrapper(env).action_spec().num_values == 4


class TwoSteps(TurnEnv):
    """Stands in for the simulator, whose batched step takes long to compile and has tests of its own."""

    def __init__(self):
        Environment.__init__(self, WORKSHOP, workshop().action_spec)

    def _first(self, key):
        seen = Observation(
            jnp.ones(4, bool), jnp.zeros((4, 1)), jax.random.randint(key, (), 0, 2**30), jnp.int32(0)
        )
        return seen, restart(seen)

    def _next(self, state, action):
        seen = state._replace(time=state.time + 1)
        return seen, transition(0, seen, seen.time == 2)


def test_it_runs_under_jumanjis_batched_automatic_reset():
    def play(ours):
        env = VmapAutoResetWrapper(JumanjiEnv(ours))

        def advance(carry, _):
            state, timestep = env.step(carry[0], last_legal(carry[1]))
            return (state, timestep), (timestep.observation.machine, timestep.last())

        return jax.lax.scan(advance, env.reset(jax.random.split(jax.random.PRNGKey(0), 2)), length=6)[1]

    assert jax.eval_shape(lambda: play(workshop()))[1].shape == (6, 2)
    draws, ends = jax.device_get(play(TwoSteps()))
    assert len(set(draws.ravel())) == ends.sum() + 2 == 8

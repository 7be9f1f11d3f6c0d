import dataclasses

import jax
import pytest

from tests.support.envs import TwoSteps, last_legal, workshop

pytest.importorskip("jumanji", reason="the extra 'jumanji' is not installed")
from jumanji.testing.env_not_smoke import check_env_does_not_smoke, check_env_specs_does_not_smoke
from jumanji.wrappers import JumanjiToDMEnvWrapper, VmapAutoResetWrapper, VmapWrapper

from jaxfab.adapters.jumanji import JumanjiEnv, JumanjiState


def test_jumanjis_checkers_accept_it():
    env = JumanjiEnv(workshop())
    check_env_does_not_smoke(env)
    check_env_specs_does_not_smoke(env)
    assert JumanjiToDMEnvWrapper(env).action_spec().num_values == 4


def test_it_takes_the_lots_view():
    env = JumanjiEnv(workshop(view="lots"))
    seen = jax.eval_shape(lambda: env.step(env.reset(jax.random.key(0))[0], 0)[1].observation)
    assert jax.tree.map(lambda x: x.shape, env.observation_spec.generate_value()) == jax.tree.map(
        lambda x: x.shape, seen
    )


def test_its_own_automatic_reset_gives_what_jumanjis_gives():
    def play(env):
        def advance(carry, _):
            state, timestep = env.step(carry[0], last_legal(carry[1]))
            return (state, timestep), (timestep.observation.machine, timestep.last())

        return jax.lax.scan(advance, env.reset(jax.random.split(jax.random.PRNGKey(0), 2)), length=6)[1]

    assert jax.eval_shape(lambda: play(VmapWrapper(JumanjiEnv(workshop(), auto_reset=True))))[1].shape == (
        6,
        2,
    )
    draws, ends = jax.device_get(play(VmapAutoResetWrapper(JumanjiEnv(TwoSteps()))))
    assert (play(VmapWrapper(JumanjiEnv(TwoSteps(), auto_reset=True)))[0] == draws).all()
    assert len(set(draws.ravel())) == ends.sum() + 2 == 8


def test_its_state_is_a_dataclass_that_still_unpacks():
    state = JumanjiState(1, 2)
    assert [field.name for field in dataclasses.fields(state)] == ["episode", "key"]
    assert (*state.replace(key=3), *state._replace(key=4)) == (1, 3, 1, 4)

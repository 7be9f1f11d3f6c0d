import jax
import pytest

from tests.support.envs import last_legal, workshop

pytest.importorskip("jumanji", reason="the extra 'jumanji' is not installed")
from jumanji.testing.env_not_smoke import check_env_does_not_smoke, check_env_specs_does_not_smoke
from jumanji.wrappers import JumanjiToDMEnvWrapper, VmapAutoResetWrapper

from jaxfab.adapters.jumanji import JumanjiEnv


def test_jumanjis_checkers_accept_it(unoptimised):
    env = JumanjiEnv(workshop())
    check_env_does_not_smoke(env)
    check_env_specs_does_not_smoke(env)
    assert JumanjiToDMEnvWrapper(env).action_spec().num_values == 4


def test_it_runs_under_jumanjis_batched_automatic_reset(unoptimised):
    env = VmapAutoResetWrapper(JumanjiEnv(workshop()))

    def advance(carry, _):
        state, timestep = env.step(carry[0], last_legal(carry[1]))
        return (state, timestep), (state.episode.seed, timestep.last())

    start = env.reset(jax.random.split(jax.random.PRNGKey(0), 2))
    seeds, ends = jax.device_get(jax.lax.scan(advance, start, length=100)[1])
    assert len(set(seeds.ravel())) == ends.sum() + 2 > 4

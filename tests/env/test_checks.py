"""A wrong key, state, action or reward is named where it enters. All fail while tracing, so none compiles."""

import jax
import jax.numpy as jnp
import pytest

import jaxfab
from tests.support.envs import WORKSHOP, workshop

KEY = jax.random.key(0)


def blank_state(env):
    return jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), jax.eval_shape(env.reset, KEY)[0])


@pytest.mark.parametrize("key", [0, jax.random.split(KEY), jnp.zeros((3, 2), jnp.uint32), jnp.zeros(2)])
def test_reset_takes_one_key(key):
    with pytest.raises(jaxfab.InputError, match="one random key"):
        workshop().reset(key)


def test_step_and_figures_take_one_state_of_their_own_environment():
    env = workshop()
    state = blank_state(env)
    batch = jax.tree.map(lambda x: x[None], state)
    for wrong in (None, (state, 0), batch, state._replace(now=jnp.float32(0))):
        with pytest.raises(jaxfab.InputError, match="one state from this environment"):
            env.step(wrong, 0)
    with pytest.raises(jaxfab.InputError, match="vmap"):
        env.figures(batch)


def test_a_reward_function_gives_one_number():
    env = jaxfab.make(WORKSHOP, reward=lambda before, action, after: jnp.zeros(2))
    with pytest.raises(jaxfab.InputError, match="reward function"):
        env.step(blank_state(env), 0)

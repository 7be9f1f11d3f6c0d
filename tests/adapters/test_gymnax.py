import jax
import numpy as np
import pytest

from tests.support.envs import workshop

pytest.importorskip("gymnax", reason="the extra 'gymnax' is not installed")
from gymnax.wrappers import FlattenObservationWrapper, LogWrapper

from jaxfab.adapters.gymnax import GymnaxEnv


def test_a_batch_keeps_its_own_parameters_through_resets_and_gymnaxs_wrappers():
    own = GymnaxEnv(workshop(), lambda key, params: params.replace(conversion_scale=jax.random.uniform(key)))
    env = LogWrapper(FlattenObservationWrapper(own))

    def play(key, demand, most):
        params = env.default_params.replace(demand=demand, max_steps_in_episode=most)

        def advance(carry, key):
            rows = carry[0].reshape(own.observation_space(params).shape)
            seen, state, _, terminated, truncated, info = env.step(
                key, carry[1], rows[:, -1].argmax(), params
            )
            ends = terminated, truncated, info["returned_episode_lengths"]
            return (seen, state), (
                *ends,
                state.env_state.episode.params,
                own.observation_space().contains(rows),
            )

        return jax.lax.scan(advance, env.reset(key, params), jax.random.split(key, 120))[1]

    given = jax.random.split(jax.random.key(0), 3), np.float32([0.3, 9, 1]), np.int32([99, 99, 2])
    terminated, truncated, lengths, params, inside = jax.device_get(jax.jit(jax.vmap(play))(*given))
    assert inside.all() and not truncated[:2].any() and lengths[2].max() == 2
    assert terminated[0].sum() > 1.5 * terminated[1].sum() > 3
    assert (params.demand == np.float32([[0.3], [1], [1]])).all()
    assert np.array_equal(np.diff(params.conversion_scale) != 0, (terminated | truncated)[:, 1:])


def test_the_lots_view_gives_a_dict_of_the_shapes_in_its_space():
    env, key = GymnaxEnv(workshop(view="lots")), jax.random.key(0)
    seen = jax.eval_shape(lambda: env.step(key, env.reset(key, env.default_params)[1], 0)[0])
    spaces = env.observation_space().spaces
    assert {name: x.shape for name, x in seen.items()} == {name: x.shape for name, x in spaces.items()}
    assert seen["eligible"].shape == (env.num_actions - 1, 3)


def test_a_state_can_be_observed_again():
    env, key = GymnaxEnv(workshop()), jax.random.key(0)
    seen, state = env.reset_env(key, env.default_params)
    assert np.allclose(env.observe(key, state, None, env.default_params), seen) and seen[:, -1].any()

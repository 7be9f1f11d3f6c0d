import jax
import jax.numpy as jnp
import numpy as np

from jaxfab.env.base import FIRST, LAST, Environment, Spec, next_timestep, restart
from jaxfab.env.wrappers import AutoReset, renewed
from jaxfab.sim.scoring import FIGURES, Figures
from tests.support.envs import workshop


class Countdown(Environment):
    """The state is (steps left, a random label). It compiles at once; the PPO example resets a factory."""

    def __init__(self):
        super().__init__(None, Spec((), np.dtype(np.int32), 0, 0))

    def _first(self, key, params):
        state = jax.random.randint(key, (2,), 0, np.array([4, 2**30]))
        return state, restart(state, self._ended(state))

    def _next(self, state, action):
        after = state.at[0].max(1).at[0].add(-1)
        return after, next_timestep(~self._ended(state), after, self._ended(after))

    def _figures(self, state):
        return Figures(**dict.fromkeys(FIGURES, state[1]))

    def _ended(self, state):
        return state[0] == 0


def test_automatic_reset_is_not_forced():
    assert isinstance(workshop(auto_reset=True), AutoReset) and not isinstance(workshop(), AutoReset)


def test_automatic_reset_keeps_the_last_observation_and_then_begins_another_episode():
    env = AutoReset(Countdown())

    def play(key):
        return jax.lax.scan(lambda carry, _: (env.step(carry[0], 0), carry), env.reset(key), length=30)[1]

    states, steps = jax.device_get(jax.vmap(play)(jax.random.split(jax.random.key(0), 3)))
    left, label = steps.observation.transpose(2, 0, 1)
    ended = steps.step_type == LAST
    assert np.array_equal(ended, left == 0)
    assert np.array_equal(label[:, 1:] != label[:, :-1], ended[:, :-1])
    assert np.array_equal(steps.reward[:, 1:] == 0, ended[:, :-1])
    assert np.array_equal(steps.step_type[:, 1:] == FIRST, ended[:, :-1] & ~ended[:, 1:])
    assert len(set(label[ended])) == ended.sum() > 20
    assert np.array_equal(jax.vmap(jax.vmap(env.figures))(states).lots, label)


def test_a_reset_is_paid_for_only_where_an_episode_has_ended():
    made = []

    def make(number):
        jax.debug.callback(lambda number: made.append(int(number)), number)
        return {"x": jnp.full(2, number)}

    def renew(wanted, number):
        return renewed(wanted, make, number, {"x": jnp.full(2, -1, jnp.int32)})["x"][0]

    wanted, numbers = jnp.array([[0, 1, 0], [0, 0, 1]], bool), jnp.arange(6).reshape(2, 3)
    assert jax.vmap(jax.vmap(renew))(wanted, numbers).tolist() == [[-1, 1, -1], [-1, -1, 5]]
    assert (renew(False, jnp.int32(7)), renew(True, jnp.int32(8))) == (-1, 8)
    jax.effects_barrier()
    assert sorted(made) == [1, 5, 8]

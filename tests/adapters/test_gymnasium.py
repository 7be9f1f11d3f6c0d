import multiprocessing

import jax
import numpy as np
import pytest

import jaxfab
from tests.support.envs import WORKSHOP, TwoSteps, workshop

gymnasium = pytest.importorskip("gymnasium", reason="the extra 'gymnasium' is not installed")
from gymnasium.utils.env_checker import check_env  # noqa: E402

from jaxfab.adapters.gymnasium import ID, GymnasiumEnv, GymnasiumVectorEnv  # noqa: E402


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("options", [{}, {"view": "lots"}])
def test_gymnasiums_checker_accepts_it_without_a_warning(options):
    check_env(GymnasiumEnv(workshop(**options)), skip_render_check=True)


def test_masked_actions_play_an_episode_whose_last_info_has_the_figures():
    env = GymnasiumEnv(workshop())
    observation, info = env.reset(seed=3)
    env.action_space.seed(3)
    total, ended = 0.0, False
    while not ended:
        assert list(env.action_masks()) == list(observation["action_mask"]) == list(info["action_mask"])
        observation, reward, ended, truncated, info = env.step(env.action_space.sample(info["action_mask"]))
        total += reward
    assert total > 0 and not truncated
    assert info["lots"] > 0 and 0 <= info["completion_rate"] <= 1


def test_misuse_is_explained():
    with pytest.raises(gymnasium.error.ResetNeeded):
        GymnasiumEnv(workshop()).step(0)
    for env in (workshop(view="parallel"), workshop(auto_reset=True)):
        with pytest.raises(jaxfab.InputError, match=r"view='turn'\) without auto_reset"):
            GymnasiumEnv(env)


def test_it_is_registered_alone_and_as_a_vector():
    one, many = (
        gymnasium.make(ID, factory=WORKSHOP, queue_order="any", render_mode=None),
        gymnasium.make_vec(ID, 3, factory=WORKSHOP, render_mode=None, max_episode_steps=5),
    )
    assert one.action_space.n == 10
    assert isinstance(many, GymnasiumVectorEnv) and many.action_space.nvec.tolist() == [4, 4, 4]


def test_the_vector_environment_gives_figures_at_an_end_and_then_begins_anew():
    env = GymnasiumVectorEnv(TwoSteps(), 3)
    assert env.reset(seed=0)[0] in env.observation_space
    steps = [env.step(np.zeros(3, int)) for _ in range(5)]
    assert [ended.all() for _, _, ended, _, _ in steps] == [False, True, False, False, True]
    assert ["lots" in info for *_, info in steps] == [False, True, False, False, True]
    assert len({*steps[1][-1]["lots"], *steps[4][-1]["lots"]}) == 6


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="this system has no fork")
@pytest.mark.filterwarnings("ignore")
def test_a_worker_that_was_forked_after_jax_started_says_so_and_does_not_hang():
    jax.devices()
    workers = gymnasium.vector.AsyncVectorEnv([lambda: GymnasiumEnv(workshop())], context="fork")
    workers.reset_async()
    with pytest.raises(jaxfab.InputError, match="spawn"):
        workers.reset_wait(timeout=30)
    workers.close(terminate=True)


def test_the_vector_environment_truncates_takes_a_list_of_seeds_and_resets_only_some():
    env, wait = GymnasiumVectorEnv(TwoSteps(), 3, max_episode_steps=1), np.zeros(3, int)
    env.reset(seed=0)
    assert [[x.all() for x in env.step(wait)[2:4]] for _ in range(3)] == [[0, 1], [0, 0], [0, 1]]

    env = GymnasiumVectorEnv(TwoSteps(), 3)
    env.reset(seed=[7, 8, 7])
    env.step(wait)
    env.reset(seed=[None, 7, None], options={"reset_mask": np.array([False, True, False])})
    *_, ended, _, first = env.step(wait)
    *_, later, _, second = env.step(wait)
    assert (ended.tolist(), later.tolist()) == ([True, False, True], [False, True, False])
    assert first["lots"][0] == first["lots"][2] == second["lots"][1] > 0

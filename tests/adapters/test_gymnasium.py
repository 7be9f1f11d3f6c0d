import pytest

import jaxfab
from tests.support.envs import workshop

gymnasium = pytest.importorskip("gymnasium", reason="the extra 'gymnasium' is not installed")
from gymnasium.utils.env_checker import check_env  # noqa: E402

from jaxfab.adapters.gymnasium import GymnasiumEnv  # noqa: E402


@pytest.mark.filterwarnings("error::UserWarning")
def test_gymnasiums_checker_accepts_it_without_a_warning():
    check_env(GymnasiumEnv(workshop()), skip_render_check=True)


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

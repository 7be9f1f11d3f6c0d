import pytest

from tests.support.envs import workshop

pytest.importorskip("pettingzoo", reason="the extra 'pettingzoo' is not installed")
from pettingzoo.test import parallel_api_test, parallel_seed_test

from jaxfab.adapters.pettingzoo import PettingZooEnv


@pytest.mark.filterwarnings("error::UserWarning")
def test_pettingzoos_checkers_accept_it_without_a_warning():
    parallel_api_test(PettingZooEnv(workshop(view="parallel")))
    parallel_seed_test(lambda: PettingZooEnv(workshop(view="parallel")))


def test_each_agents_action_reaches_its_machines():
    def conversions(actions):
        env = PettingZooEnv(workshop(view="parallel"))
        observations, _ = env.reset(seed=1)
        while env.agents:
            assert all(observations[agent] in env.observation_space(agent) for agent in env.agents)
            observations, *_, infos = env.step(actions)
        return infos["cut"]["conversions"]

    # Without orders a machine converts only when nothing else on the floor can happen.
    assert conversions({}) < conversions({"cut": [3, 5], "bond": [1]})


@pytest.mark.parametrize(
    ("actions", "cause"),
    [({"cut": [1, 1, 1]}, "2 machines of 'cut'"), ({"cutt": [1, 1]}, "did you mean 'cut'")],
)
def test_a_wrong_action_names_its_agent(actions, cause):
    with pytest.raises(ValueError, match=cause):
        PettingZooEnv(workshop(view="parallel")).step(actions)

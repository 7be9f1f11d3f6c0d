"""JaxMARL's package has neither a checker nor a trainer, so this uses its trainers' wrappers."""

import jax
import numpy as np
import pytest

from tests.support.envs import workshop

pytest.importorskip("jaxmarl", reason="the extra 'jaxmarl' is not installed")
from jaxmarl.wrappers.baselines import LogWrapper

from jaxfab.adapters.jaxmarl import JaxMARLEnv, RolloutManager


def test_jaxmarls_rollout_manager_and_logger_run_batches_of_episodes():
    env = JaxMARLEnv(workshop(view="parallel"), world_state=True)
    assert env.agent_classes == {"cut": ["cut/S1", "cut/S2"], "bond": ["bond/B1"]}
    manager = RolloutManager(LogWrapper(env), batch_size=2)

    def advance(state, key):
        actions = {agent: manager.batch_sample(key, agent) for agent in env.agents}
        observations, state, rewards, dones, infos = manager.batch_step(key, state, actions)
        masks = manager.get_valid_actions(state)
        return state, (observations, rewards, dones, infos, masks, state.env_state.episode.simulator.seed)

    _, state = manager.batch_reset(jax.random.PRNGKey(0))
    played = jax.lax.scan(advance, state, jax.random.split(jax.random.PRNGKey(1), 24))[1]
    observations, rewards, dones, infos, masks, seeds = jax.device_get(played)

    assert np.flatnonzero(dones["__all__"][:, 0]).tolist() == [11, 23]
    assert len(set(seeds.ravel())) == 6
    returns = infos["returned_episode_returns"][-1, :, 0]
    assert returns == pytest.approx(rewards["cut/S1"][12:].sum(0)) and (returns > 0).all()
    assert rewards["__all__"] == pytest.approx(rewards["cut/S1"])
    assert observations["__all__"].shape[2] == env.world_state_size()
    seen = jax.eval_shape(jax.vmap(env.get_obs), state.env_state)["world_state"]
    assert seen.shape == (2, env.num_agents, env.world_state_size())  # MAPPO makes a row of each agent's
    for agent in env.agents:
        assert observations[agent].shape[2] == env.observation_space(agent).shape[0] + env.num_agents
        assert masks[agent].shape[2] == env.action_space(agent).n and masks[agent].any(-1).all()
    assert masks["cut/S1"][..., 4:].any() and not masks["bond/B1"][..., 4:].any()


@pytest.mark.parametrize("first", [{}, {"cut/S1": np.zeros(2, int)}])
def test_a_missing_or_batched_action_names_its_agent(first):
    with pytest.raises(ValueError, match="one action for the agent 'cut/S1'"):
        JaxMARLEnv(workshop(view="parallel")).step_env(None, None, first | {"cut/S2": 0, "bond/B1": 0})

"""The trainer's reward in the environment."""

import numpy as np
import pytest

import jaxfab
from jaxfab import Conversion, Factory, InputError, Lot, Machine, RouteStep
from jaxfab.adapters.gymnasium import GymnasiumEnv
from tests.support.envs import episode

SHOP = Factory(
    [Machine("S1", "saw"), Machine("oven"), Machine("S2", "saw")],
    [
        RouteStep("A", 1, "cut", "saw", minutes_per_lot=10),
        RouteStep("A", 2, "bake", "oven", minutes_per_lot=30),
    ],
    [Conversion(5)],
    objective="cycle-time",
)


def test_each_station_pays_for_the_minutes_that_lots_lose_there():
    env = jaxfab.make(SHOP, orders=[Lot(f"L{i}", "A") for i in range(3)], reward="station")
    assert env.stations.tolist() == [[0, 1, 0]] and env.reward_spec.shape == (2,)
    steps = episode(env, env.reset(np.uint32([0, 1])))
    # The saws convert for two lots, and the third waits 15. They reach the oven at 15, 15 and 25, and it
    # starts them at 20, 50 and 80. A lot's work is 40 minutes.
    paid = -sum(timestep.reward for _, timestep in steps)
    assert paid == pytest.approx(float(env.arrays.objective.flow) * np.array([25, 95]) / 40, rel=1e-4)
    assert not env.step(steps[-1][0], 0)[1].reward.any()
    with pytest.raises(InputError, match="takes one reward a step"):
        GymnasiumEnv(env)

"""Train rejax's PPO through the Jumanji adapter. It needs the extra `jumanji` and `pip install rejax`."""

import jax
import jumanji
from rejax import PPO

import jaxfab
from jaxfab import Conversion, Demand, Factory, Machine, RouteStep

# rejax draws an episode at every step and knows no masks, so it suits small factories.
press = Factory(
    [Machine("press")],
    [RouteStep(product, 1, "press", minutes_per_lot=10) for product in "ABC"],
    [Conversion(30)],
    demand=[Demand(product, 6, lead_shifts=1) for product in "ABC"],
    shift_minutes=240,
)
jumanji.register("Press-v0", "jaxfab.adapters.jumanji:JumanjiEnv", kwargs={"env": jaxfab.make(press)})
ppo = PPO.create(
    env="jumanji/Press-v0",
    total_timesteps=32_768,
    eval_freq=32_768,
    num_envs=16,
    num_minibatches=4,
    learning_rate=0.002,
    gamma=0.9,
    normalize_observations=True,
)
_, (_, returns) = jax.jit(ppo.train)(jax.random.PRNGKey(0))
print(f"mean return: {returns[0].mean():.1f} before training, {returns[-1].mean():.1f} after")

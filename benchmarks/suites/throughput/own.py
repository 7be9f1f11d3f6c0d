"""Time jaxfab: rollouts, environment steps and training."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxfab
from jaxfab.scenarios.built_in import demand_multiplier, open_factory
from jaxfab.sim.episodes import begin, draw
from jaxfab.sim.instance import Instance, drawn_episodes, episode_jobs
from jaxfab.sim.runner import TEST, draw_episodes
from jaxfab.xla.devices import SPLIT, local_mesh, sharded, use_cores
from suites.throughput.case import Case, Result, timed
from suites.throughput.larger import tenfold, wider

JOBS_A_CORE = 400_000  # in a batch: enough episodes that their lengths even out between the cores
STEPS = 256  # of the environment in one call


def rollouts(case: Case) -> Result:
    """Whole episodes of a policy, with their drawing and their figures, in the shapes of `evaluate`."""
    factory = open_factory(case.factory)
    demand = demand_multiplier(case.demand, factory)
    factory = tenfold(factory) if case.part == "tenfold" else factory
    if case.part == "wider":
        factory, demand = wider(factory), 1.0
    policy = jaxfab.load_policy(case.policy)
    instance, cores = drawn_episodes(factory, demand), local_mesh().size
    fitting = JOBS_A_CORE / episode_jobs(instance)
    each = np.clip(fitting, min(4, 5 * fitting), 4096)  # a few even of large episodes, but not of huge ones
    count = cores * (1 if case.quick else max(1, int(case.batch * each)))
    totals = np.zeros(3)

    def run(number: int) -> int:
        episodes = draw_episodes(instance, 0, TEST, np.arange(count) + number * count)
        outcome, _ = policy.play(factory, instance.arrays, episodes)
        totals[:] += outcome.jobs.sum(), outcome.turns.sum(), outcome.decisions.sum()
        return int(outcome.jobs.sum())

    result = timed(run, case)
    return result | {
        "cores": cores,
        "batch": count,
        "turns_per_dispatch": totals[1] / max(totals[0], 1),
        "decisions_per_dispatch": totals[2] / max(totals[0], 1),
        "episode_bytes": _episode_bytes(drawn_episodes(factory, demand, bucketed=False)),
    }


def _episode_bytes(instance: Instance) -> int:
    state = jax.eval_shape(lambda p: begin(p.arrays, draw(p.arrays, p.source, jax.random.key(0))), instance)
    return sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(state))


def steps(case: Case) -> Result:
    """The public environment under `vmap` and `scan`, with observations, rewards and automatic reset."""
    use_cores()
    env, on = jaxfab.make(case.factory, case.demand, auto_reset=True), local_mesh()
    count = int(case.batch) * on.size

    def advance(carry: Any, _: None) -> tuple[Any, Any]:
        state, seen = carry[0], carry[1].observation
        scores = jnp.where(seen.action_mask, seen.features.sum(-1), -jnp.inf)
        state, timestep = jax.vmap(env.step)(state, scores[:, :-1].argmax(-1))
        started = ~timestep.first() & (state.episode.started.lot > 0)
        return (state, timestep), started

    def many(carry: Any) -> tuple[Any, Any]:
        carry, started = jax.lax.scan(advance, carry, length=STEPS)
        return carry, started.sum(0)

    play, carry = jax.jit(sharded(many, SPLIT, SPLIT, on), donate_argnums=0), None

    def run(number: int) -> int:
        nonlocal carry
        if carry is None:
            carry = sharded(jax.vmap(env.reset), SPLIT, SPLIT, on)(jax.random.split(jax.random.key(0), count))
        carry, started = play(carry)
        return int(np.sum(np.asarray(started)))

    return timed(run, case) | {"cores": on.size, "batch": count}


def training(case: Case) -> Result:
    """The rounds of `fast` from the bundled policy, with rollouts and updates. Validation is left out."""
    from jaxfab.policies.bundled import bundled_weights
    from jaxfab.training.leader_follower import LeaderFollowerTrainer
    from jaxfab.training.settings import LeaderFollowerSettings

    use_cores()
    factory, settings = open_factory(case.factory), LeaderFollowerSettings()
    settings = replace(settings, round_jobs=round(settings.round_jobs * case.batch))
    instances = [drawn_episodes(factory, demand_multiplier(case.demand, factory))]
    trainer = LeaderFollowerTrainer(instances, 0, settings, bundled_weights())
    state = trainer.init()

    def run(number: int) -> int:
        nonlocal state
        state, metrics = trainer.round(state, 0.0, 0.0)
        return int(metrics["dispatches"])

    return timed(run, case, 2.5) | {"cores": jax.local_device_count(), "batch": trainer.episodes_per_round}

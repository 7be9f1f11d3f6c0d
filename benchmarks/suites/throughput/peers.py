"""One job shop under the rule "shortest processing time", in jaxfab, Jumanji and job-shop-lib.

Jobs take 1 to 99 minutes, as in the classic benchmarks. Jumanji steps through every minute, so it is also
timed on the same shop with jobs of 1 to 6 minutes, which is its own default and suits it far better.
Each gets one core, since job-shop-lib can use no more. Ties fall differently, and so may the makespans.
"""

import time
import warnings
from random import Random
from typing import Any

from suites.throughput.case import Case, Result, timed

JOBS, MACHINES, STEPS = 20, 10, 8
EPISODES = 256  # in a batch, by default
COMPILED = 64  # episodes in the batch whose compiling is timed


def longest(case: Case) -> int:
    return 6 if case.part.endswith("_short") else 99


def shop(case: Case) -> list[list[tuple[int, int]]]:
    """Each job's steps, as (machine, minutes)."""
    rng = Random(0)
    return [
        [(m, rng.randint(1, longest(case))) for m in rng.sample(range(MACHINES), STEPS)] for _ in range(JOBS)
    ]


def in_jaxfab(case: Case) -> Result:
    import jaxfab
    from jaxfab.files.importing import shop_factory
    from jaxfab.sim.instance import given_book
    from jaxfab.sim.runner import TEST, draw_episodes

    factory = shop_factory([[dict([step]) for step in job] for job in shop(case)], MACHINES, "shop")
    policy, instance = jaxfab.load_policy("spt"), given_book(factory, factory.books["book"], bucketed=False)
    found = {"batch": round(EPISODES * case.batch)}
    episodes = draw_episodes(instance, 0, TEST, range(found["batch"]))  # untimed, like Jumanji's reset

    def run(number: int) -> int:
        outcome, _ = policy.play(factory, instance.arrays, episodes)
        found["makespan"] = int(outcome.figures.makespan[0])
        return int(outcome.jobs.sum())

    return timed(run, case) | found


def in_lots_view(case: Case) -> Result:
    """Step by step, as Jumanji is. XLA leaves out what the rule does not read, there as here."""
    import jax
    import jax.numpy as jnp

    import jaxfab
    from jaxfab.files.importing import shop_factory

    factory = shop_factory([[dict([step]) for step in job] for job in shop(case)], MACHINES, "shop")
    with warnings.catch_warnings(action="ignore"):  # the default reward says little here, like Jumanji's
        env = jaxfab.make(factory, orders=factory.books["book"], view="lots", queue_order="any")
    column = env.lot_columns.index("minutes_here")  # type: ignore[attr-defined]

    def shortest(seen: Any) -> Any:
        return jnp.where(seen.action_mask[:-1], seen.lots[:, column], jnp.inf).argmin()

    def advance(carry: Any) -> Any:
        state, timestep = env.step(*carry)
        return state, shortest(timestep.observation)

    @jax.jit
    def play(states: Any, seen: Any) -> Any:
        start = states, jax.vmap(shortest)(seen)
        ended = jax.lax.while_loop(lambda carry: ~carry[0].done.all(), jax.vmap(advance), start)[0]
        return ended.totals.jobs.sum(), ended.now[0]

    found = {"batch": round(EPISODES * case.batch)}
    states, first = jax.jit(jax.vmap(env.reset))(jax.random.split(jax.random.key(0), found["batch"]))

    def run(number: int) -> int:
        jobs, found["makespan"] = map(int, play(states, first.observation))
        return jobs

    return timed(run, case) | found


def in_jumanji(case: Case) -> Result:
    import jax
    import jax.numpy as jnp
    from jumanji.environments import JobShop
    from jumanji.environments.packing.job_shop.generator import RandomGenerator

    machines, minutes = jnp.array(shop(case), jnp.int32).transpose(2, 0, 1)

    class Given(RandomGenerator):
        def __call__(self, key: Any) -> Any:
            drawn: Any = super().__call__(key)
            return drawn.replace(ops_machine_ids=machines, ops_durations=minutes, ops_mask=machines >= 0)

    env = JobShop(Given(JOBS, MACHINES, STEPS, longest(case)))

    def advance(carry: Any) -> Any:
        state = carry[0]
        ahead = state.ops_durations[jnp.arange(JOBS), state.ops_mask.argmax(-1)]
        cost = jnp.where(
            state.action_mask, jnp.append(ahead, longest(case) + 1), jnp.inf
        )  # the last action idles
        state, timestep = env.step(state, cost.argmin(-1))
        return state, timestep.last()

    @jax.jit
    def play(states: Any) -> Any:
        # All episodes end together, so no finished one has to be held still.
        start = states, jnp.zeros(len(states.step_count), bool)
        return jax.lax.while_loop(lambda carry: ~carry[1].all(), jax.vmap(advance), start)[0]

    found = {"batch": round(EPISODES * case.batch)}
    states, _ = jax.jit(jax.vmap(env.reset))(jax.random.split(jax.random.PRNGKey(0), found["batch"]))

    def run(number: int) -> int:
        ended = jax.device_get(play(states))
        found["makespan"] = int((ended.scheduled_times + ended.ops_durations)[0].max())
        return int((ended.scheduled_times >= 0).sum())

    return timed(run, case) | found


def in_job_shop_lib(case: Case) -> Result:
    from job_shop_lib import JobShopInstance, Operation
    from job_shop_lib.dispatching.rules import DispatchingRuleSolver

    instance = JobShopInstance([[Operation(*step) for step in job] for job in shop(case)])
    # This filter alone gives schedules without delay, as the other two make.
    solver = DispatchingRuleSolver(
        "shortest_processing_time", ready_operations_filter="non_immediate_operations"
    )
    found = {"batch": 1}

    def run(number: int) -> int:
        schedule = solver.solve(instance)
        found["makespan"] = schedule.makespan()
        return schedule.num_scheduled_operations

    return timed(run, case) | found


def compiling(case: Case) -> Result:
    """Seconds for the first calls of `jit(vmap(reset))` and `jit(vmap(step))`, here or in `JobShop-v0`."""
    import jax
    import numpy as np

    import jaxfab

    env: Any
    if case.part == "compile_jumanji":
        import jumanji

        env = jumanji.make("JobShop-v0")
    else:
        env = jaxfab.make(case.factory, case.demand)
    keys = jax.block_until_ready(jax.random.split(jax.random.key(0), COMPILED))
    actions, began = np.zeros((COMPILED, *env.action_spec.shape), np.int32), time.perf_counter()
    states, _ = jax.jit(jax.vmap(env.reset))(keys)
    jax.block_until_ready(jax.jit(jax.vmap(env.step))(states, actions))
    return {"batch": COMPILED, "compile_seconds": time.perf_counter() - began}

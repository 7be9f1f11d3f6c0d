"""The trainer's reward, step by step: each station pays for the value that its lots lose there."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfab.env.lot_values import forecast, lot_values, slack_to_bound, visiting_lots
from jaxfab.floor.arrays import FactoryArrays
from jaxfab.floor.precedence import is_free
from jaxfab.floor.queues import has_arrived
from jaxfab.floor.state import State
from jaxfab.floor.timing import slack

BY_STATION = "station"  # the name of this reward


def stations_of(arrays: FactoryArrays) -> tuple[np.ndarray, np.ndarray]:
    """Each step's station, and each machine's. Machines that share a step, and so its lots, form one."""
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components

    machine, first = np.asarray(arrays.eligible.machine), np.asarray(arrays.steps.eligible)
    count, heads = int(arrays.machine_count), np.repeat(machine[first], arrays.steps.eligible_count)
    links = coo_matrix((np.ones(len(heads)), (heads, machine[: len(heads)])), (count, count))
    station = connected_components(links, directed=False)[1]
    return station[machine[first]], station


def station_rewards(
    arrays: FactoryArrays, stations: Array, count: int, before: State, acted: State, after: State
) -> Array:
    """(count,) for the action that led to `acted`, and the time until `after`. `stations` are by step."""
    job = acted.started
    following = arrays.steps.following[job.step]
    taken = slack(arrays, before, job.lot, job.step, before.now)
    slacks = jnp.stack([taken, slack(arrays, acted, job.lot, following, job.ready)])[:, None]
    lots = visiting_lots(arrays, acted, job.lot[None], job.step[None])
    minutes = jnp.stack([before.now[None], before.now + job.conversion + job.end - job.start - lots.fastest])
    working = _gain(arrays, acted, job.lot[None], job.step[None], slacks, minutes)[0]

    lot, step = jnp.arange(len(after.lots.step)), after.lots.step
    waits = (step > 0) & jax.vmap(lambda lot: has_arrived(after, lot) & is_free(after, lot))(lot)
    minutes = jnp.stack([jnp.clip(after.lots.arrival, before.now, after.now), jnp.full_like(lot, after.now)])
    slacks = jax.vmap(jax.vmap(partial(slack, arrays, after)), (None, None, 0))(lot, step, minutes)
    waiting = jnp.where(waits, _gain(arrays, after, lot, step, slacks, minutes), 0)
    paid = jax.ops.segment_sum(waiting, stations[step], count)
    return paid.at[stations[job.step]].add(jnp.where(job.lot > 0, working, 0))


def _gain(
    arrays: FactoryArrays, state: State, lot: Array, step: Array, slacks: Array, minutes: Array
) -> Array:
    """(lots,) from the first to the second of (2, lots) `slacks`. Without a due time, `minutes` count."""
    lots = visiting_lots(arrays, state, lot, step)
    slacks = jnp.where(lots.has_due, slacks, slack_to_bound(arrays, state, lots, minutes))
    untrained = forecast(jnp.zeros((len(lot), 4)), slacks / arrays.times.typical_job)
    return jnp.diff(lot_values(arrays, state, step, lots, slacks, untrained).value, axis=0)[0]

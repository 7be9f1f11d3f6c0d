"""Breakdowns. Candidates come at a machine's highest rate, and strike by the operation of its setup."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfab.floor import events
from jaxfab.floor.arrays import NEVER, FactoryArrays
from jaxfab.floor.maintenance import open_minutes
from jaxfab.floor.numbering import Numbering
from jaxfab.floor.state import State
from jaxfab.model import Breakdown
from jaxfab.xla.scalar import get, uniform, when, write


class Failures(NamedTuple):
    rate: Array  # (M,) candidates a minute
    strike: Array  # (Q,) chance that a candidate strikes
    repair: Array  # (Q,) mean minutes


def encode(numbering: Numbering) -> Failures:
    factory = numbering.factory
    named: list[list[Breakdown]] = [[] for _ in factory.machines]
    for breakdown in factory.breakdowns:
        for m in factory.named(breakdown.machines):
            named[m].append(breakdown)
    rows = [(own.machine, _strongest(named[own.machine], own.setup[1])) for own in numbering.qualifications]
    rates = [0.0] * len(factory.machines)
    for m, row in rows:
        rates[m] = max(rates[m], 1 / row.mtbf_minutes if row else 0)
    strikes = [1 / row.mtbf_minutes / rates[m] if row else 0 for m, row in rows]
    repairs = [row.mttr_minutes if row else 0 for _, row in rows]
    return Failures(
        rate=numbering.column("machines", rates, dtype=np.float32),
        strike=numbering.column("qualifications", strikes, dtype=np.float32),
        repair=numbering.column("qualifications", repairs, dtype=np.float32),
    )


def _strongest(rows: list[Breakdown], operation: str) -> Breakdown | None:
    """The row with the most filled cells, the last among equals."""
    matching = [row for row in reversed(rows) if row.operation in ("", "*", operation)]
    return max(
        matching,
        key=lambda row: (row.machines not in ("", "*")) + (row.operation not in ("", "*")),
        default=None,
    )


def time_next(arrays: FactoryArrays, state: State, machine: Array, wanted: Array | bool = True) -> State:
    """Time the machine's next candidate. It depends on the seed and the count so far, never on a policy."""
    if not arrays.failures:
        return state
    count, rate = get(state.machines.failures, machine) + 1, get(arrays.failures.rate, machine)
    gap = -jnp.log(uniform(state.seed, machine, count, 0)) / rate
    gap = jnp.minimum(gap + get(state.machines.failure_fraction, machine), NEVER // 2)
    whole = jnp.floor(gap)

    def set_time(state: State) -> State:
        machines = write(state.machines, machine, failures=count, failure_fraction=gap - whole)
        return events.set_time(
            arrays, state._replace(machines=machines), machine, state.now + whole.astype(jnp.int32)
        )

    # `gap` is tested to put the writes after the reads, so that XLA does not copy the arrays.
    return when(wanted & (rate > 0) & (gap >= 0), set_time, state)


def meet(arrays: FactoryArrays, state: State, machine: Array) -> State:
    """The machine's candidate has come."""
    failures = arrays.failures
    assert failures
    qualification, count = get(state.machines.qualification, machine), get(state.machines.failures, machine)

    def repair(state: State) -> State:
        minutes = -jnp.log(uniform(state.seed, machine, count, 2)) * get(failures.repair, qualification)
        begin = jnp.maximum(get(state.machines.free, machine), state.now)
        end = jnp.minimum(begin + jnp.round(jnp.minimum(minutes, NEVER // 2)).astype(jnp.int32), NEVER)
        totals = state.totals._replace(
            busy=state.totals.busy + open_minutes(arrays, machine, begin, end),
            repairs=state.totals.repairs + (end - begin),
        )
        state = state._replace(totals=totals, machines=write(state.machines, machine, free=end))
        return events.set_time(arrays, state, events.first_turn(arrays) + machine, end)

    strikes = uniform(state.seed, machine, count, 1) < get(failures.strike, qualification)
    return time_next(arrays, when(strikes, repair, state), machine)

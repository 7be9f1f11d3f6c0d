"""Breakdowns. Candidates come at a machine's highest rate, and strike by the operation of its setup."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfab.floor import chance, downtime, events
from jaxfab.floor.arrays import NEVER, FactoryArrays
from jaxfab.floor.numbering import Numbering
from jaxfab.floor.state import REPAIR, State
from jaxfab.model import Breakdown
from jaxfab.xla.scalar import get, uniform, when, write


class Failures(NamedTuple):
    rate: Array  # (M,) candidates a minute
    strike: Array  # (Q,) chance that a candidate strikes
    repair: Array  # (Q,) mean minutes
    interrupts: Array  # (Q,) whether a running job stops for it


def encode(numbering: Numbering) -> Failures:
    factory = numbering.factory
    named, rows = numbering.by_machine(factory.breakdowns), []
    for own in numbering.qualifications:
        operation = factory.steps[own.step - 1].operation if own.step else factory.traits(own.setup)[0][1]
        rows.append((own.machine, _strongest(named[own.machine], operation)))
    rates = [0.0] * len(factory.machines)
    for m, row in rows:
        rates[m] = max(rates[m], 1 / row.mtbf_minutes if row else 0)
    strikes = [1 / row.mtbf_minutes / rates[m] if row else 0 for m, row in rows]
    repairs = [row.mttr_minutes if row else 0 for _, row in rows]
    return Failures(
        rate=numbering.column("machines", [rates[m] for m in numbering.first_alike], dtype=np.float32),
        strike=numbering.column("qualifications", strikes, dtype=np.float32),
        repair=numbering.column("qualifications", repairs, dtype=np.float32),
        interrupts=numbering.column("qualifications", [bool(row and row.interrupts) for _, row in rows]),
    )


def _strongest(rows: list[Breakdown], operation: str) -> Breakdown | None:
    """The row with the most filled cells, the last among equals."""
    matching = [row for row in reversed(rows) if row.operation in ("", "*", operation)]
    return max(
        matching,
        key=lambda row: (row.machines not in ("", "*")) + (row.operation not in ("", "*")),
        default=None,
    )


def gap(
    failures: Failures, seed: Array, machine: Array, count: Array, fraction: Array
) -> tuple[Array, Array]:
    """The whole minutes to the machine's `count`-th candidate, and the `fraction` that is then left over."""
    minutes = -jnp.log(uniform(seed, machine, count, 0)) / get(failures.rate, machine)
    minutes = jnp.minimum(minutes + fraction, NEVER // 2)
    whole = jnp.floor(minutes)
    return whole.astype(jnp.int32), minutes - whole


def strike(
    failures: Failures, seed: Array, machine: Array, count: Array, qualification: Array
) -> tuple[Array, downtime.Length]:
    """Whether that candidate strikes a machine with that setup, and the repair if so."""
    mean = get(failures.repair, qualification)
    minutes = downtime.exponential(mean, uniform(seed, machine, count, 2))
    strikes = uniform(seed, machine, count, 1) < get(failures.strike, qualification)
    return strikes, downtime.Length(minutes=minutes, mean=mean, spread=downtime.EXPONENTIAL)


def time_next(arrays: FactoryArrays, state: State, machine: Array, wanted: Array | bool = True) -> State:
    """Time the machine's next candidate. It depends on the seed and the count so far, never on a policy."""
    if not arrays.failures:
        return state
    count = get(state.machines.failures, machine) + 1
    whole, fraction = gap(
        arrays.failures, state.seed, machine, count, get(state.machines.failure_fraction, machine)
    )

    def set_time(state: State) -> State:
        machines = write(state.machines, machine, failures=count, failure_fraction=fraction)
        return events.set_time(arrays, state._replace(machines=machines), machine, state.now + whole)

    # `fraction` is tested to put the writes after the reads, so that XLA does not copy the arrays.
    return when(wanted & (get(arrays.failures.rate, machine) > 0) & (fraction >= 0), set_time, state)


def meet(arrays: FactoryArrays, state: State, machine: Array) -> State:
    """The machine's candidate has come."""
    failures = arrays.failures
    assert failures
    qualification, count = get(state.machines.qualification, machine), get(state.machines.failures, machine)

    strikes, length = strike(failures, state.seed, machine, count, qualification)
    if state.chance:
        at_once = strikes & (get(failures.interrupts, qualification) > 0) & chance.is_running(state, machine)
        state = when(at_once, lambda state: downtime.interrupt(arrays, state, machine, REPAIR, length), state)
        strikes &= ~at_once
    return time_next(arrays, downtime.stop(arrays, state, machine, REPAIR, length, strikes), machine)

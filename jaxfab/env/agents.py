"""The paper's agents: what each one has, and what it can know at a decision point."""

from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfab.common.errors import InputError
from jaxfab.floor.arrays import FAB_RULES, NEVER, FactoryArrays
from jaxfab.floor.foresight import is_known
from jaxfab.floor.maintenance import next_window
from jaxfab.floor.state import State
from jaxfab.floor.timing import lateness, missed
from jaxfab.model import Factory
from jaxfab.sim.encoding import rules_of
from jaxfab.xla.scalar import get, loop, put, size

# Which machines and steps each follower has. Rows are those of any arrays made from the factory.
#
# A seat is one machine as one follower sees it, so a machine that serves two operations has two.
# Shapes: F followers, K seats and P steps of the largest of them, N seats in all.


class Follower(NamedTuple):
    operation: int
    machines: tuple[int, ...]
    steps: tuple[int, ...]  # rows of `FactoryArrays.steps`: the paper's products


class Group(NamedTuple):
    """Followers that are padded to one size and stacked."""

    operation: Array  # (F,)
    machines: Array  # (F, K) -1 pads
    steps: Array  # (F, P) 0 pads
    qualified: Array  # (F, P, K)


class AgentLayout(NamedTuple):
    """Seats by machine, and each machine's in route order."""

    first_seat: Array  # (machines + 1,)
    operation: Array  # (N,)
    place: Array  # (N,) among the groups' (F, K) seats laid end to end
    first_member: Array  # (operations + 1,)
    members: Array  # (N,) machines by operation
    twin: Array  # (steps + 1,) the next step with the same setup, round a ring


def refuse_unsupported_rules(factory: Factory) -> None:
    """A standing order can say neither when to fill a batch nor who gets a resource."""
    causes = [f"machine {m.name} has a capacity of {m.capacity}" for m in factory.machines if m.capacity > 1]
    causes += [
        f"step {row.step} of {row.product} needs {row.needs[0]}" for row in factory.routes if row.needs
    ]
    if causes:
        raise InputError(
            f"{factory.name}: the paper's models and the parallel view take no batches of lots and no "
            f"shared resources, and {causes[0]}. Use the default method, a rule, or the turn view"
        )
    named = any(row.setup for row in factory.routes)
    if named or factory.releases or rules_of(factory) & FAB_RULES:
        raise InputError(
            f"{factory.name}: the paper's models and the parallel view take no releases, chance, "
            "wait limits, ties to a machine, least campaigns or named setups. "
            "Use the default method, a rule, or the turn view"
        )


def followers(factory: Factory) -> list[Follower]:
    refuse_unsupported_rules(factory)
    rows: dict[str, list[int]] = {operation: [] for operation in factory.operations}
    for row, step in enumerate(factory.steps, 1):
        rows[step.operation].append(row)
    return [
        Follower(i, tuple(sorted({m for row in own for m in factory.steps[row - 1].rates})), tuple(own))
        for i, own in enumerate(rows.values())
    ]


def stacked(factory: Factory, members: Sequence[Follower]) -> Group:
    seats, steps = max(len(f.machines) for f in members), max(len(f.steps) for f in members)
    machines = np.full((len(members), seats), -1, np.int32)
    rows = np.zeros((len(members), steps), np.int32)
    qualified = np.zeros((len(members), steps, seats), bool)
    for i, follower in enumerate(members):
        machines[i, : len(follower.machines)] = follower.machines
        rows[i, : len(follower.steps)] = follower.steps
        for p, row in enumerate(follower.steps):
            qualified[i, p, np.searchsorted(follower.machines, list(factory.steps[row - 1].rates))] = True
    return Group(
        operation=_ints([follower.operation for follower in members]),
        machines=_ints(machines),
        steps=_ints(rows),
        qualified=cast(Array, qualified),
    )


def build_layout(factory: Factory, groups: Sequence[Group]) -> AgentLayout:
    """`groups` must hold every follower once."""
    machine = np.concatenate([np.ravel(group.machines) for group in groups])
    operation = np.concatenate([np.repeat(group.operation, group.machines.shape[1]) for group in groups])
    place = np.flatnonzero(machine >= 0)
    place = place[np.lexsort((operation[place], _depths(factory)[operation[place]], machine[place]))]
    machine, operation = machine[place], operation[place]
    rings: dict[tuple[str, str], list[int]] = {}
    for row, step in enumerate(factory.steps, 1):
        rings.setdefault(step.setup, []).append(row)
    twin = np.zeros(len(factory.steps) + 1, int)
    for ring in rings.values():
        twin[ring] = np.roll(ring, -1)
    return AgentLayout(
        first_seat=_ints(np.searchsorted(machine, np.arange(len(factory.machines) + 1))),
        operation=_ints(operation),
        place=_ints(place),
        first_member=_ints(np.searchsorted(np.sort(operation), np.arange(len(factory.operations) + 1))),
        members=_ints(machine[np.argsort(operation, kind="stable")]),
        twin=_ints(twin),
    )


def _ints(values: np.ndarray | list[int]) -> Array:
    """It stays on the host until a compiled program is given it."""
    return cast(Array, np.asarray(values, np.int32))


def _depths(factory: Factory) -> np.ndarray:
    """How far along its routes each operation lies on average, since routes need not agree on an order."""
    shares: dict[str, list[float]] = {operation: [] for operation in factory.operations}
    for route in factory.route_of.values():
        for i, step in enumerate(route):
            shares[step.operation].append((i + 0.5) / len(route))
    return np.array([fmean(own) for own in shares.values()])


# What the agents can know at a decision point, and the counts behind equations 15 and 17.


IDLE, BUSY, DOWN = 0, 1, 2
Columns = tuple[Array, ...]


class Snapshot(NamedTuple):
    """Shapes as in `floor/arrays.py`."""

    now: Array  # ()
    horizon_end: Array  # ()
    step: Array  # (M,) a step of the setup that each machine holds, or 0
    status: Array  # (M,) repairs and maintenance are both DOWN
    spent: Array  # (M,) minutes of conversion begun in this shift
    free: Array  # (M,) when it can next start a job
    waiting: Array  # (S,)
    delayed: Array  # (S,) lots due by now that have yet to start this step
    future: Array  # (S,) the same, of lots due later within the rolling horizon
    missed: Array  # (S,) lots due by now that were not through this step by their due time
    late: Array  # () lots due by now that were not finished by their due time


def next_point(arrays: FactoryArrays, minute: Array) -> Array:
    """The first decision point after `minute`. A shift's end is always one."""
    return jnp.minimum(*((minute // period + 1) * period for period in (arrays.decision, arrays.shift)))


def horizon_end(arrays: FactoryArrays, state: State, shifts: Array) -> Array:
    """The rolling horizon: `shifts` from this shift's start, but not past the episode's own horizon."""
    end = (state.now // arrays.shift + jnp.minimum(shifts, NEVER // arrays.shift)) * arrays.shift
    return jnp.minimum(end, jnp.where(state.to_the_end, NEVER - 1, arrays.horizon))


def take_snapshot(arrays: FactoryArrays, state: State, shifts: Array) -> Snapshot:
    """For use inside a kernel."""
    end = horizon_end(arrays, state, shifts)
    late, (waiting, delayed, future, overdue) = _steps(arrays, state, end)
    step, status, spent, free = _machines(arrays, state)
    return Snapshot(
        now=state.now,
        horizon_end=end,
        step=step,
        status=status,
        spent=spent,
        free=free,
        waiting=waiting,
        delayed=delayed,
        future=future,
        missed=overdue,
        late=late,
    )


def _fill(columns: Columns, row: Array, *cells: Array) -> Columns:
    return tuple(put(column, row, cell) for column, cell in zip(columns, cells, strict=True))


def _machines(arrays: FactoryArrays, state: State) -> Columns:
    machines, now = state.machines, state.now
    shift = lax.div(now, arrays.shift)

    def look(machine: Array, columns: Columns) -> Columns:
        free = jnp.maximum(get(machines.free, machine), now)
        closes, reopens = next_window(arrays.windows, machine, free)
        free = jnp.where(closes <= free, reopens, free)
        status = jnp.where(get(machines.job_end, machine) > now, BUSY, jnp.where(free > now, DOWN, IDLE))
        spent = jnp.where(get(machines.spent_shift, machine) == shift, get(machines.spent, machine), 0)
        return _fill(
            columns,
            machine,
            get(arrays.qualifications.step, get(machines.qualification, machine)),
            status,
            spent,
            free,
        )

    return loop(0, arrays.machine_count, look, (jnp.zeros(size(machines.free), jnp.int32),) * 4)


def _steps(arrays: FactoryArrays, state: State, end: Array) -> tuple[Array, Columns]:
    steps, now = size(state.queues.waiting), state.now

    def tally(counts: Array, cell: Array, change: Array) -> Array:
        return put(counts, cell, get(counts, cell) + change)

    def count(lot: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        late, counts = carry
        first, due = get(state.book.step, lot), get(state.book.due, lot)
        step, ends_late = get(state.lots.step, lot), lateness(get(state.lots.job_end, lot), due) > 0
        wanted = (step > 0) & (due <= end) & is_known(state, lot)
        counts = tally(counts, step + jnp.where(due <= now, 0, steps), wanted)
        # The simulator counts a job as late when it starts, which may be before its lot is due.
        running = jnp.where(step > 0, step, first + get(arrays.steps.to_go, first)) - 1
        counts = tally(counts, 2 * steps + running, (step != first) & (now < due) & ends_late)
        return late + ((due <= now) & missed(state, lot) & is_known(state, lot)), counts

    blank = jnp.int32(0), jnp.zeros(3 * steps, jnp.int32)
    late, counts = loop(1, size(state.book.step), count, blank)

    def along(step: Array, carry: tuple[Array, Array, Columns]) -> tuple[Array, Array, Columns]:
        delayed, future, columns = carry
        goes_on = get(arrays.steps.previous, step) > 0
        delayed, future = delayed * goes_on + get(counts, step), future * goes_on + get(counts, steps + step)
        overdue = delayed + get(state.totals.steps.late, step) - get(counts, 2 * steps + step)
        return (
            delayed,
            future,
            _fill(columns, step, get(state.queues.waiting, step), delayed, future, overdue),
        )

    columns: Columns = (jnp.zeros(steps, jnp.int32),) * 4
    return late, loop(1, arrays.step_count, along, (jnp.int32(0), jnp.int32(0), columns))[2]


# The followers' states and rewards. Every array here has the episodes on its last axis, E.

_QUEUE_SCALE = 2.0


def episodes_last(snapshots: Snapshot) -> Snapshot:
    return jax.tree.map(jnp.transpose, snapshots)


def state_size(seats: int, steps: int) -> int:
    return len(column_names(seats, steps))


def column_names(seats: int, steps: int) -> tuple[str, ...]:
    """Those of `follower_states`."""
    of_machines = "set_up_here", "set_up_elsewhere", "idle", "busy", "down", "allowance_used", "until_free"
    return (
        *(f"product_{p}_on_machine_{k}" for p in range(steps) for k in range(seats)),
        *(f"machine_{k}_{name}" for name in of_machines for k in range(seats)),
        *(f"step_{p}_{name}" for name in ("waiting", "delayed", "future") for p in range(steps)),
        "shift_gone",
        "horizon_left",
    )


def follower_states(arrays: FactoryArrays, group: Group, snapshot: Snapshot, shifts: Array) -> Array:
    """(F, state_size, E) the state of section 4.1, without the goal. Padding is 0."""
    seated, listed = (group.machines >= 0)[..., None], (group.steps > 0)[:, :, None, None]
    step, status, spent, free = (
        x[group.machines] for x in (snapshot.step, snapshot.status, snapshot.spent, snapshot.free)
    )
    held = seated & (step > 0)
    product = arrays.steps.product[step][:, None] == arrays.steps.product[group.steps][:, :, None, None]
    here = arrays.steps.operation[step] == group.operation[:, None, None]
    clock = (
        snapshot.now % arrays.shift / arrays.shift,
        (snapshot.horizon_end - snapshot.now) / arrays.shift / shifts,
    )
    counts = (_QUEUE_SCALE, snapshot.waiting), (1.0, snapshot.delayed), (0.5, snapshot.future)
    parts = (
        product & listed & held[:, None],
        held & here,
        held & ~here,
        *(seated & (status == kind) for kind in (IDLE, BUSY, DOWN)),
        seated * spent / jnp.clip(arrays.conversion_limit, 1, arrays.shift),
        seated * jnp.log1p(jnp.maximum(free - snapshot.now, 0) / arrays.times.typical_job),
        # Queues are short and matter most; future demand is always large.
        *(scale * jnp.log1p(lots[group.steps]) for scale, lots in counts),
        *(jnp.broadcast_to(hand, (len(step), len(hand))) for hand in clock),
    )
    return jnp.concatenate([x.reshape(len(x), -1, len(snapshot.now)).astype(jnp.float32) for x in parts], 1)


class Queues(NamedTuple):
    """Part of the followers' states. Demand is scaled as it is there."""

    holds: Array  # (F, P, K, E) 1 where a machine has that step's setup
    waiting: Array  # (F, P, E) lots
    delayed: Array  # (F, P, E)
    future: Array  # (F, P, E)


def queues_in(group: Group, states: Array) -> Queues:
    """Read back from `follower_states`, so that training need not keep them twice."""
    count, steps, seats = group.qualified.shape
    setups = states[:, : (steps + 1) * seats].reshape(count, steps + 1, seats, -1)
    first = seats * (steps + 7)
    waiting, delayed, future = jnp.split(states[:, first : first + 3 * steps], 3, 1)
    return Queues(
        holds=setups[:, :-1] * setups[:, -1:],
        waiting=jnp.round(jnp.expm1(waiting / _QUEUE_SCALE)),
        delayed=delayed,
        future=future,
    )


def available(arrays: FactoryArrays, group: Group, snapshot: Snapshot) -> Array:
    """(F, K, E) the machines that are due to be free before the next decision point."""
    return (group.machines >= 0)[..., None] & (
        snapshot.free[group.machines] < next_point(arrays, snapshot.now)
    )


def operation_rewards(group: Group, snapshot: Snapshot) -> Array:
    """(F, E) equation 15, if a shift ends now."""
    return -snapshot.missed[group.steps].sum(1).astype(jnp.float32)


def lots_waiting(group: Group, snapshot: Snapshot) -> Array:
    """(F, E) at each operation."""
    return snapshot.waiting[group.steps].sum(1)


def minutes_converted(group: Group, snapshot: Snapshot) -> Array:
    """(F, E) of conversions that each operation's machines have begun in this shift."""
    return ((group.machines >= 0)[..., None] * snapshot.spent[group.machines]).sum(1)


def team_reward(snapshot: Snapshot) -> Array:
    """(E,) equation 17, if a shift ends now."""
    return -snapshot.late.astype(jnp.float32)

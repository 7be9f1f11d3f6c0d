"""The state of an episode. Shapes as in `arrays.py`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from types import SimpleNamespace
from typing import NamedTuple, Self, cast

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxfab.floor.arrays import NEVER, FactoryArrays, LotArrays
from jaxfab.xla.scalar import Mapped

# What may differ between the episodes of one compiled environment.

LARGEST_SCALE = 1000.0


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Params:
    """The parameters of an episode. Each is one number, and may be traced."""

    demand: ArrayLike  # multiplies the demand table, as in `make`
    processing_scale: ArrayLike  # of each job's minutes
    conversion_scale: ArrayLike  # of each conversion's minutes
    failure_scale: ArrayLike  # of how often machines fail
    factory: ArrayLike  # its place in the list that `make` was given

    def replace(self, **changes: ArrayLike) -> Self:
        return replace(self, **changes)


def scaled_minutes(scale: ArrayLike, minutes: Array) -> Array:
    """To the nearest minute. Only the change is rounded, so that a scale of 1 is exact at any size."""
    change = jnp.minimum(minutes * (jnp.float32(scale) - 1), NEVER // 4)
    return jnp.clip(minutes + lax.round(change).astype(jnp.int32), 0, NEVER // 4)


def scaled(arrays: FactoryArrays, params: Params | None, *, on_reading: bool = False) -> FactoryArrays:
    """The factory with those scales. `on_reading` leaves the tables where they lie, for use in a kernel."""
    if params is None:
        return arrays

    def each(function: Callable[[Array], Array], vector: Array) -> Array:
        return cast(Array, Mapped(function, vector)) if on_reading else function(vector)

    times, failures, steps = arrays.times, arrays.failures, arrays.steps
    chance, releases = arrays.chance, arrays.releases
    converted = partial(each, partial(scaled_minutes, params.conversion_scale))
    return arrays._replace(
        times=times._replace(
            minutes=each(partial(scaled_minutes, params.processing_scale), times.minutes),
            typical_job=jnp.maximum(times.typical_job * params.processing_scale, 1),
            typical_route=jnp.maximum(times.typical_route * params.processing_scale, 1),
        ),
        conversions=converted(arrays.conversions),
        steps=steps._replace(conversion=converted(steps.conversion)),
        chance=chance and chance._replace(exact=each(lambda x: x * params.processing_scale, chance.exact)),
        releases=releases and releases._replace(demand=jnp.float32(params.demand)),
        failures=failures and failures._replace(rate=each(lambda x: x * params.failure_scale, failures.rate)),
    )


# What a machine did at its last turn.
WORKING, STARVED, WAITED, BLOCKED = 0, 1, 2, 3  # BLOCKED: lots were waiting, but none was legal
PROCESSING, CONVERTING, REPAIR, MAINTENANCE = USES = range(4)  # of a machine's time
ARRIVED, GONE = -1, -2  # in place of a lot's lag


class EventQueue(NamedTuple):
    """A tree of events: see `events.py` for the order of its leaves."""

    minute: Array  # (nodes,) the leaves come first
    first_minute: Array  # () of the root: the next event
    first_leaf: Array  # ()


class MachineState(NamedTuple):
    qualification: Array  # (M,) of the setup that it holds, in `FactoryArrays.qualifications`
    tool: Array  # (M,) that it holds, or -1
    available: Array  # (M,) when it was first free
    job_end: Array  # (M,)
    free: Array  # (M,) end of its job and of any repairs after it
    status: Array  # (M,)
    spent: Array  # (M,) minutes of conversion begun in `spent_shift`
    spent_shift: Array  # (M,)
    window_start: Array  # (M,) its next maintenance, as of its last turn
    window_end: Array  # (M,)
    declined: Array  # (M,) the jobs begun on the floor when it last waited on a quiet one, or -1
    failures: Array  # (M,) candidates so far
    failure_fraction: Array  # (M,) of a minute, by which the next candidate is past its booked minute

    @property
    def entry(self) -> Array:
        """Its name in version 0.1, which users' reward functions may read."""
        return self.qualification


class Queues(NamedTuple):
    """Each step's lots as a linked list, in order. Lots yet to arrive are in it from `pending` on.

    With chance, those are in a list of their own, in the order in which they are expected.
    """

    head: Array  # (S,)
    tail: Array  # (S,)
    pending: Array  # (S,)
    waiting: Array  # (S,) lots that have arrived
    opened: Array  # (S,) when a lot last arrived while none was waiting
    last_pending: Array | None  # (S,) only with chance


class Lots(NamedTuple):
    step: Array  # (L,) whose queue it is in or on its way to; 0 once its last job has begun
    arrival: Array  # (L,) at that queue, or its finish
    job_end: Array  # (L,) of the last job that it has begun; 0 before its first
    before: Array  # (L,) neighbours in the queue
    after: Array  # (L,)


class StepTotals(NamedTuple):
    work: Array  # (S,) minutes waiting, on the fastest machine
    coming: Array  # (S,) lots in a job of the previous step
    left: Array  # (S,) lots yet to start here, released or not
    work_left: Array  # (S,) their minutes
    late: Array  # (S,) jobs begun that end after their lot's due time


class StationTotals(NamedTuple):
    backlog: Array  # (M,) minutes waiting, for each machine
    load: Array  # (M,) minutes yet to start, for each machine
    idle: Array  # (M,) machines that started no job at their last turn


class Totals(NamedTuple):
    """Running totals, so that neither a policy nor a figure has to visit every lot at every turn."""

    steps: StepTotals
    stations: StationTotals
    holders: Array  # (S,) machines that hold each setup
    work_left: Array  # () minutes yet to start
    lots_left: Array  # () lots whose last job has not begun
    makespan_bound: Array  # () a rough lower bound on the makespan, made at minute 0
    jobs: Array  # ()
    turns: Array  # () with those passed over
    conversions: Array  # ()
    minutes: Array  # (M x USES,) open, from the warm-up to the horizon, and outside booked maintenance

    @property
    def busy(self) -> Array:
        """() machine minutes in all uses."""
        return self.minutes.sum(-1, dtype=jnp.float32)

    @property
    def repairs(self) -> Array:
        """() machine minutes."""
        return self.minutes[..., REPAIR :: len(USES)].sum(-1, dtype=jnp.float32)

    @property
    def span(self) -> Array:
        """Its name in version 0.1."""
        return self.makespan_bound


class Known(NamedTuple):
    """Without foresight: those of `Totals` again, over the lots that have been released."""

    left: Array  # (S,)
    work_left: Array  # (S,)
    load: Array  # (M,)
    all_work_left: Array  # ()
    lots_left: Array  # ()
    makespan_bound: Array  # ()
    last_release: Array  # () of any lot. No policy sees it, and `active_until` leaves it out


class Choices(NamedTuple):
    """Each legal step with each lot that it offers. The first `Turn.legal` rows count."""

    action: Array  # (A,)
    slot: Array  # (A,) among the machine's qualifications
    lot: Array  # (A,)
    conversion: Array  # (A,) minutes
    minutes: Array  # (A,) of processing
    tool: Array  # (A,) that the job would use, or -1
    holder: Array  # (A,) the machine that has that tool now, or -1
    room: Array  # (A,) the most minutes of processing that fit
    ahead: Array  # (A,) minutes of conversion that lie before now, and are left out of `conversion`
    crew: Array | None  # (A,) only with people


class Hours(NamedTuple):
    """A machine's calendar as seen from one minute."""

    calendar: Array  # ()
    minute: Array  # ()
    counted: Array  # () open minutes before it
    closed: Array  # () the end of the stretch before this one
    opens: Array  # () of the stretch that holds the minute, or else of the next
    closes: Array  # ()
    reopens: Array  # ()
    maintenance: Array  # () when its next window opens
    open_gap: Array  # () open minutes until then


class Turn(NamedTuple):
    """It keeps what the action will overwrite: XLA copies an array that is read beside a write to it."""

    machine: Array  # () -1 between turns
    setup: Array  # () that the machine holds
    held: Array  # () the qualification of that setup
    tool: Array  # () that it holds, or -1
    spent: Array  # () minutes of conversion that it has begun in this shift
    was_idle: Array  # ()
    legal: Array  # () the number of legal choices
    may_wait: Array  # ()
    gap: Array  # () minutes until its next maintenance
    ready: Array  # () whether any of its queues has a lot waiting, legal or not
    fresh: Array  # () whether one of those queues opened in this minute
    over_limit: Array  # () whether each of them needs a conversion that this shift has no room for
    choices: Choices
    hours: Hours | None  # only where machines close
    retry: Array  # () when a resource that it lacks is next free, or NEVER
    inside: Array | None  # () with chance: idle minutes that count as use, since its last lot had not left


class DispatchedJob(NamedTuple):
    """The job that the last action started. With chance, `end` and `ready` are what is expected."""

    lot: Array  # () 0: it waited
    step: Array  # ()
    machine: Array  # ()
    conversion: Array  # ()
    start: Array  # () of processing
    end: Array  # ()
    begin: Array  # () when the machine is taken
    ready: Array  # () when the lot can go on, or is finished: after any lag
    crew: Array  # () its number among those that its step may have on that machine


class Deadlines(NamedTuple):
    due: Array  # (L,) its own due time, or when a lot that waits for it must begin if that is sooner
    deadline: Array  # (L,) by which its next job must end
    latest: Array  # (L,) open minutes, in that step's calendar, before the job must begin


class BatchState(NamedTuple):
    member: Array  # (L,) the lot behind it in its last batch, or 0
    next_member: Array  # () the lot that joins the batch just begun at this turn, or 0


class ResourceState(NamedTuple):
    free: Array  # (resources,) the earliest minute at which a unit is free
    unit: Array  # (resources,) which of its own that is
    unit_free: Array  # (units,)


class AheadState(NamedTuple):
    tools_used: Array  # () when a job last took, used or gave up a tool
    idle_since: Array  # () from when the machine at turn may have converted ahead


class WaitState(NamedTuple):
    deadline: Array  # (L x K,) of each open limit, or NEVER
    overruns: Array  # ()


class ChanceState(NamedTuple):
    """`lag`, `minutes`, `resumes` and the times of a stop are draws that may be yet to happen."""

    lag: Array  # (L,) after its job; or ARRIVED; or GONE, once a steady factory has summed it up
    qualification: Array  # (L,) of its last job, or -1
    passes: Array  # (L,) how often it has gone back
    gone_back: Array  # (L x K,) a bit for each step from which it has
    lot: Array  # (M,) the first of its last batch
    free: Array  # (M,) when it is expected to be
    mean: Array  # (M,) minutes of that batch's processing
    minutes: Array  # (M,) as drawn
    inside: Array  # (M,) minutes for which its lots stay after it
    resumes: Array  # (M,) the end of the last repair that interrupted it, or 0
    stop_begin: Array  # (M,) of its last repair or maintenance, like the next three
    stop_end: Array  # (M,)
    stop_mean: Array  # (M,)
    stop_spread: Array  # (M,)
    end: Array  # () expected, of the batch just begun
    on_time: Array  # () the importance of the lots that have finished so since the last action


class UpkeepState(NamedTuple):
    due: Array  # (rows,) minute, or NEVER
    units: Array  # (rows,) until it is due
    done: Array  # (rows,) times


class ReleaseState(NamedTuple):
    released: Array  # (R,) lots
    fraction: Array  # (R,) of a minute, by which its next lot is past its booked minute
    first_free: Array  # () row, or 0
    last_free: Array  # ()
    sums: Array  # (classes x LotSums,) over the lots that are gone
    errors: Array  # (classes x LotSums,) of rounding in those
    flow: Array  # (CURVE + 1,) the same lots as they came, less as they went
    last_finish: Array  # () of one that counts


class State(NamedTuple):
    now: Array  # ()
    done: Array  # ()
    stop: Array  # () the horizon; or, for a book run to its end, when a silent floor counts as stuck
    to_the_end: Array  # () whether the episode runs until every lot is finished
    active_until: Array  # () the last job's end or lot's release, whichever is later
    seed: Array  # () of failures, and of all else that is drawn on the way
    overflow: Array  # () whether it had more lots than the arrays hold, and was cut
    book: LotArrays
    lots: Lots
    queues: Queues
    machines: MachineState
    tool_holder: Array  # (tools,) -1: free
    events: EventQueue
    totals: Totals
    turn: Turn
    started: DispatchedJob
    # Each only with its rule:
    deadlines: Deadlines | None  # see `BEYOND_PAPER`
    awaited: Array | None  # (L,) lots that it waits for whose last job has not begun. It is queued at 0
    batch: BatchState | None
    resources: ResourceState | None
    crews: Array | None  # (M,) of each one's last job
    ahead: AheadState | None
    waits: WaitState | None
    ties: Array | None  # (L x K,) machines
    owed: Array | None  # (M,) lots, before it may convert
    chance: ChanceState | None
    upkeep: UpkeepState | None
    releases: ReleaseState | None
    known: Known | None
    params: Params | None = None  # only in an environment that was reset with them
    paid: Array | None = None  # () only in one whose reward is a cost: how much of it the rewards have had

    @property
    def fleet(self) -> MachineState:
        """Its name in version 0.1."""
        return self.machines

    @property
    def agenda(self) -> EventQueue:
        """Its name in version 0.1."""
        return self.events

    @property
    def plant(self) -> SimpleNamespace | None:
        """The fields from `deadlines` on, as version 0.2 grouped them."""
        if not self.deadlines:
            return None
        none, zero = jnp.zeros_like(self.book.step), jnp.zeros_like(self.now)
        batch, ahead = self.batch or BatchState(none, zero), self.ahead or AheadState(zero, self.now)
        resources = self.resources or ResourceState(*[zero[..., None]] * 3)
        awaited = none if self.awaited is None else self.awaited
        return SimpleNamespace(
            lots=SimpleNamespace(**self.deadlines._asdict(), awaited=awaited, member=batch.member),
            resources=resources,
            unit_free=resources.unit_free,
            next_member=batch.next_member,
            **ahead._asdict(),
        )

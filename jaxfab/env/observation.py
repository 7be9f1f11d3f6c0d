"""What a machine sees at its turn: features that mean the same in any factory.

Times are in typical jobs. Every feature passes through a signed log(1 + x), so none is ever large.
"""

from itertools import groupby
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfab.env.comparisons import (
    FAR,
    OptionComparisons,
    TurnComparisons,
    option_comparisons,
    turn_comparisons,
)
from jaxfab.floor import (
    batches,
    campaigns,
    chance,
    hours,
    lags,
    people,
    precedence,
    releases,
    resources,
    ties,
    tools,
    waits,
)
from jaxfab.floor.arrays import BEYOND_PAPER, FAB_RULES, NEVER, FactoryArrays
from jaxfab.floor.batches import places
from jaxfab.floor.events import next_arrival, next_lot
from jaxfab.floor.foresight import as_known
from jaxfab.floor.queues import greatest_importance, last_waiting
from jaxfab.floor.setups import changes, conversion_minutes, held_setup, holder_count
from jaxfab.floor.state import State
from jaxfab.floor.timing import due_time, fastest, processing, slack, slack_after, work_ahead
from jaxfab.sim.choice import Choice, describe
from jaxfab.sim.turns import quiet
from jaxfab.xla.scalar import find, get, loop, pick, put, size, while_loop

# What open hours, batches, lags, resources and waiting lots mean for a choice. Without them, all are 0.

LAST_CHANCE = 0.75  # typical jobs before closing, after which another job would run into the night


class RuleFeatures(NamedTuple):
    unattended: Array  # its minutes of processing after closing, if that is near
    keep_for_closing: Array  # how many more if it began at closing, if that is far and there is a choice
    unbroken: Array  # it must fit in one open stretch
    closed_share: Array  # of the machine's time
    run_lots: Array  # that would join it
    run_empty: Array  # share of the machine's places that would stay empty
    run_coming: Array  # share that lots on their way would fill
    run_soon: Array  # by waiting for the next of them: the time that it saves less that which the others lose
    lag: Array
    needs: Array  # whether it holds a resource
    scarce: Array  # near 1 if that has only just become free
    scarce_minutes: Array  # the same times its minutes
    awaited: Array  # lots that wait for its lot
    ahead: Array  # whether the factory converts ahead


class _Batch(NamedTuple):
    """The features of the same names."""

    run_lots: Array
    run_empty: Array
    run_coming: Array
    run_soon: Array


def _batch(arrays: FactoryArrays, state: State, c: Choice, qualification: Array) -> _Batch:
    runs, machine = arrays.batches, state.turn.machine
    if not runs:
        return _Batch._make(jnp.float32(0) for _ in _Batch._fields)
    first, capacity = (
        get(arrays.machines.first_qualification, machine),
        places(arrays, state, c.lot, qualification),
    )

    def alike(other: Array, sums: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        same = get(runs.kind, other) == get(runs.kind, qualification)
        step = same * get(arrays.qualifications.step, other)
        return (
            sums[0] + get(state.queues.waiting, step),
            sums[1] + get(state.totals.steps.coming, step),
            jnp.minimum(sums[2], next_arrival(arrays, state, step)),
        )

    stop = first + (capacity > 1) * get(arrays.machines.qualification_count, machine)
    waiting, coming, arrival = loop(first, stop, alike, (jnp.int32(0), jnp.int32(0), jnp.int32(NEVER)))
    lots, wait = jnp.clip(waiting, 1, capacity), hours.open_until(state, arrival)
    last_idle = get(state.totals.stations.idle, get(arrays.machines.station, machine)) <= state.turn.was_idle
    too_late = (c.conversion <= c.slack) & (c.slack < c.conversion + wait)
    worth_waiting = (lots < capacity) & last_idle & ~too_late
    return _Batch(
        run_lots=lots - 1,
        run_empty=1 - lots / capacity,
        run_coming=jnp.minimum(coming, capacity - lots) / capacity,
        run_soon=worth_waiting * jnp.maximum(1 - (lots + 1.0) * wait / (c.minutes + 1), 0),
    )


def _rule_features(arrays: FactoryArrays, state: State, c: Choice) -> tuple[Array, Array, RuleFeatures]:
    """With the end of the job, alone in its batch, and the share of it that falls in closed hours."""
    machine, job, seen = state.turn.machine, arrays.times.typical_job, hours.at_turn(arrays, state)
    qualification = get(arrays.machines.first_qualification, machine) + c.slot
    when_closed = hours.when_closed(arrays, qualification)
    crew = people.first_crew(arrays, qualification)
    if arrays.people:
        choice = find(0, state.turn.legal - 1, lambda k: get(state.turn.choices.slot, k) == c.slot)
        crew = people.chosen(arrays, state, choice, qualification)
    own = people.crew_hours(arrays, crew, seen)
    seen, converting = own.working, own.taken_by(arrays, c.conversion)
    end = hours.job_times(arrays, seen, qualification, converting, c.minutes)[1]
    attended = hours.open_before(arrays.calendars, seen.calendar, end) - seen.counted
    unattended = (when_closed == hours.RUN) * (converting + c.minutes - attended)
    last_chance = seen.closes - c.now < LAST_CHANCE * job
    night = (when_closed == hours.RUN) * jnp.minimum(seen.reopens - seen.closes, c.minutes)
    free = resources.free_from(arrays, state, crew, c.conversion)
    scarce = (free > 0) / (1 + 4 * jnp.maximum(-hours.open_until(state, free), 0) / job)
    features = RuleFeatures(
        unattended=last_chance * unattended / job,
        keep_for_closing=((state.turn.legal > 1) & ~last_chance) * jnp.maximum(night - unattended, 0) / job,
        unbroken=when_closed == hours.AVOID,
        closed_share=1 - get(arrays.hours.open_share, machine) if arrays.hours else jnp.float32(0),
        **_batch(arrays, state, c, qualification)._asdict(),
        lag=lags.after(arrays, qualification, end) / job / 4,
        needs=free >= 0,
        scarce=scarce,
        scarce_minutes=scarce * (c.conversion + c.minutes) / job,
        awaited=precedence.successor_count(arrays, c.lot),
        ahead=jnp.bool_(False) if arrays.convert_ahead is None else arrays.convert_ahead,
    )
    return end, 1 - (attended + 1) / (end - c.now + 1), features


# What wait limits, least sizes, ties and steady release mean for a choice. Without them, all are 0.


class FabFeatures(NamedTuple):
    limit_near: Array  # large when a wait limit of its lot is about to run out
    limit_missed: Array
    limit_risk: Array  # if it begins a limit: from 1 up, by the work that waits at the next station
    next_run_near: Array  # 1 if its lot would complete the next step's least batch, 1/2 if one more would...
    campaign_short: Array  # lots that the machine would owe after converting, beyond those that wait
    tied: Array  # no other machine may take its lot
    ties: Array  # its lot will have to come back to this machine
    spare: Array  # its slack, less the waiting ahead of it at the floor's present pace
    hot_coming: Array  # large when an important lot is near, and would find too few for a least batch


def _least_batch(arrays: FactoryArrays, step: Array) -> Array:
    """On the step's first machine."""
    place = get(arrays.steps.eligible, step)
    there = get(arrays.machines.first_qualification, get(arrays.eligible.machine, place))
    return jnp.where(step > 0, batches.least(arrays, there + get(arrays.eligible.slot, place)), 1)


def _hot_coming(arrays: FactoryArrays, state: State, c: Choice) -> Array:
    """Near is less processing away than this batch takes. A machine may then keep its lots for that one."""
    least = _least_batch(arrays, c.step)

    def away(step: Array) -> Array:
        return (work_ahead(arrays, state, c.lot, step) - c.work_ahead) / (c.minutes + 1)

    def visit(both: tuple[Array, Array]) -> tuple[Array, Array]:
        step, most = both
        own = (greatest_importance(state, step) - 1) * (1 - away(step))
        return get(arrays.steps.previous, step), jnp.maximum(most, own)

    wanted = (least > 1) & (c.waiting < 2 * least - 1) & (c.importance <= 1)
    return (
        4 * while_loop(lambda x: (x[0] > 0) & (away(x[0]) < 1), visit, (wanted * c.step, jnp.float32(0)))[1]
    )


def _fab_features(arrays: FactoryArrays, state: State, c: Choice) -> FabFeatures:
    machine, job, following = (
        state.turn.machine,
        arrays.times.typical_job,
        get(arrays.steps.following, c.step),
    )
    found = FabFeatures._make(jnp.float32(0) for _ in FabFeatures._fields)
    if limits := arrays.waits:
        left = waits.deadline(arrays, state, c.lot) - c.now - c.conversion
        backlog = jnp.maximum(get(state.totals.stations.backlog, _main_station(arrays, following)), 0)
        found = found._replace(
            limit_near=((left >= 0) & (left < NEVER // 2)) * 4 / (1 + jnp.abs(left) / job),
            limit_missed=left < 0,
            limit_risk=(get(limits.note, c.step) > 0) * (1 + backlog / (get(limits.minutes, c.step) + job)),
        )
    if arrays.batch_sizes:
        least = _least_batch(arrays, following)
        lots = get(state.queues.waiting, following) + get(state.totals.steps.coming, following)
        found = found._replace(
            next_run_near=((least > 1) & (lots < least)) / jnp.maximum(least - lots, 1),
            hot_coming=_hot_coming(arrays, state, c),
        )
    if arrays.campaigns:
        owed = campaigns.least(arrays, state, machine, c.slot)
        found = found._replace(campaign_short=c.converts * jnp.maximum(owed - c.waiting, 0))
    if arrays.ties:
        qualification = get(arrays.machines.first_qualification, machine) + c.slot
        tied = ties.machine_of(arrays, state, c.lot, qualification) != ties.FREE
        found = found._replace(tied=tied, ties=get(arrays.ties.note, c.step) > 0)
    return found._replace(spare=releases.spare(arrays, state, c.lot) / job / 8)


RIVALS = 12  # eligible machines that are compared with the one at turn, so that a large group costs no more
LAST_FEW = 12  # lots of a queue that are looked at, for the same reason


class ChoiceFeatures(NamedTuple):
    """Of a legal step and a lot that it offers. All are 0 for waiting."""

    works: Array
    converts: Array
    conversion: Array
    allowance_used: Array  # share of the conversion minutes left in this shift
    takes_tool: Array
    minutes: Array
    slower: Array  # than the step's fastest machine
    speed: Array  # as a share of that machine's
    rival_lead: Array  # how much sooner the best other machine could finish the job
    holder_free: Array  # until another machine with this setup is free
    crew: Array  # other machines that can do the step
    has_due: Array
    slack: Array
    overdue: Array
    lost: Array  # it cannot be on time
    slack_per_work: Array
    last_slack: Array  # of the last waiting lot
    last_lost: Array
    work_ahead: Array
    work_ahead_share: Array  # of the mean lot's
    span_slack: Array  # what this lot leaves of the least possible makespan
    steps_to_go: Array
    age: Array
    waiting: Array
    waiting_work: Array
    coming: Array
    next_arrival: Array
    upstream_waiting: Array
    pipeline: Array  # released lots yet to start this step
    holders: Array
    work_per_holder: Array
    deserved: Array  # machines, by its share of the work yet to start
    tool_load: Array  # its work yet to start for each tool, against the mean machine's
    next_waiting: Array
    next_holders: Array
    next_minutes: Array
    next_backlog: Array
    next_idle: Array
    next_load: Array
    fills_gap: Array  # large when the job ends just before maintenance
    importance: Array  # less 1
    overtakes: Array  # it is not the first of its queue
    savable: Array  # the importance of the last few waiting lots that can be on time
    lost_waiting: Array  # lots that cannot, if one of those few is lost
    closed_during: Array  # share of the job that falls in closed hours
    rules: RuleFeatures | None  # None where all would be 0, like the next
    fab: FabFeatures | None
    compared: OptionComparisons | None  # None for a policy that does not read them


class MachineFeatures(NamedTuple):
    """Of the machine at turn. "Own" is the step for which it is set up."""

    has_setup: Array
    own_waiting: Array
    own_next_arrival: Array
    own_coming: Array
    own_upstream_waiting: Array
    own_pipeline: Array
    own_holders: Array
    own_deserved: Array
    soonest_arrival: Array  # at any of its steps
    soonest_work_ahead: Array
    choices: Array
    shift_left: Array
    allowance: Array
    until_maintenance: Array
    idle_for: Array
    station_size: Array
    station_idle: Array
    station_backlog: Array
    station_load: Array  # against the mean machine's
    station_span_slack: Array
    work_left: Array  # for each machine of the factory
    own_next_slack: Array  # of the lot that reaches its own step next
    deadline: Array  # whether the first lot has a due time
    limited: Array  # whether conversions have a limit
    overtaking: Array  # whether it may take any waiting lot
    quiet: Array  # whether the floor stands still
    tardiness_first: Array  # the factory's objective, if it is not late lots. For cycle time, both hold
    makespan_first: Array
    closes: Array  # large when it closes soon


# New features go last, since older policies read only the first 64, 74 or 88.
_OLD_CHOICE, _OLD_MACHINE = 40, 24
_OWN = ChoiceFeatures._fields[: ChoiceFeatures._fields.index("rules")]
_MACHINE = tuple(f"machine_{name}" for name in MachineFeatures._fields)
_TURN = tuple(f"machine_{name}" for name in TurnComparisons._fields)
_SHARED = frozenset(_MACHINE + _TURN)  # by a turn's options
FEATURES = (
    *_OWN[:_OLD_CHOICE],
    *_MACHINE[:_OLD_MACHINE],
    *_OWN[_OLD_CHOICE:],
    *_MACHINE[_OLD_MACHINE:],
    *RuleFeatures._fields,
    *FabFeatures._fields,
)
PLANT_WIDTH, FAB_WIDTH = len(FEATURES) - len(FabFeatures._fields), len(FEATURES)
# The comparisons would slow every environment down, so only a policy that reads them gets them.
ALL_FEATURES = (*FEATURES, *OptionComparisons._fields, *_TURN)
CHOICE_PLACES = [i for i, name in enumerate(ALL_FEATURES) if name not in _SHARED]
MACHINE_PLACES = [i for i, name in enumerate(ALL_FEATURES) if name in _SHARED]


class Observation(NamedTuple):
    action_mask: Array  # (A + 1,) as in `FactoryArrays.actions`, then waiting
    features: Array  # (A + 1, features) 0 where the action is illegal
    machine: Array  # () its row in `machines`; -1 once the episode has ended
    time: Array  # () minutes


def stacked(*features: Array | float) -> Array:
    return jnp.concatenate([jnp.asarray(value, jnp.float32).ravel() for value in features])


def squashed(values: Array) -> Array:
    """A signed log(1 + x), straight between the powers of 2: a float's bits are that logarithm."""
    bits = lax.bitcast_convert_type(1 + jnp.minimum(jnp.abs(values), 1e3), jnp.int32)
    size = (bits - (127 << 23)).astype(jnp.float32) * (0.693 / 2**23)
    return jnp.where(values < 0, -size, size)


def _pipeline(arrays: FactoryArrays, state: State, step: Array) -> Array:
    first, left = get(arrays.steps.first, step), state.totals.steps.left
    return get(left, step) - get(left, first) + get(state.queues.waiting, first)


def _main_station(arrays: FactoryArrays, step: Array) -> Array:
    return get(arrays.shares.station, get(arrays.steps.shares, step))


def _deserved(arrays: FactoryArrays, state: State, step: Array) -> Array:
    load = get(state.totals.stations.load, _main_station(arrays, step))
    return jnp.maximum(get(state.totals.steps.work_left, step), 0) / (
        jnp.maximum(load, 0) + arrays.times.typical_job
    )


def _mean_load(arrays: FactoryArrays, state: State) -> Array:
    return jnp.maximum(state.totals.work_left, 0) / arrays.machine_count + arrays.times.typical_job


def _mean_work_ahead(arrays: FactoryArrays, state: State) -> Array:
    return jnp.maximum(state.totals.work_left, 0) / jnp.maximum(state.totals.lots_left, 1) + 1


def _elapsed(state: State) -> Array:
    return state.turn.hours.counted if state.turn.hours else state.now


def _span_slack(arrays: FactoryArrays, state: State, minutes: Array) -> Array:
    """A steady factory has no makespan."""
    return jnp.float32(0) if arrays.releases else 3 * minutes / (state.totals.makespan_bound + 1)


def _until(arrays: FactoryArrays, state: State, minute: Array) -> Array:
    return jnp.clip(hours.open_until(state, minute) / arrays.times.typical_job, 0, FAR)


def _rivals(arrays: FactoryArrays, state: State, c: Choice) -> tuple[Array, Array]:
    """Minutes until another machine could finish this job, and the minute at which another holder is free."""

    def sooner(place: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
        machine, slot = get(arrays.eligible.machine, place), get(arrays.eligible.slot, place)
        free = chance.free_from(state, machine)
        free = hours.next_open(arrays.calendars, hours.machine_calendar(arrays, machine), free)
        minutes = processing(arrays, state, c.lot, get(arrays.machines.first_qualification, machine) + slot)
        minutes = jnp.minimum(minutes, NEVER // 4) if arrays.ties else minutes
        end = hours.open_until(state, free) + conversion_minutes(arrays, state, machine, slot) + minutes
        holds = ~changes(held_setup(arrays, state, machine), get(arrays.steps.setup, c.step))
        better = jnp.minimum(best[0], end), jnp.where(holds, jnp.minimum(best[1], free), best[1])
        return pick(machine == state.turn.machine, best, better)

    first, never = get(arrays.steps.eligible, c.step), jnp.int32(NEVER)
    return loop(
        first, first + jnp.minimum(get(arrays.steps.eligible_count, c.step), RIVALS), sooner, (never, never)
    )


def _savable(arrays: FactoryArrays, state: State, c: Choice) -> tuple[Array, Array]:
    """The features `savable` and `lost_waiting`. Lost lots gather at the head, so it walks from the tail."""

    def count(_: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        lot, lots, importance = carry
        feasible = slack(arrays, state, lot, c.step, c.now) >= c.conversion
        importance += feasible * get(state.book.importance, lot)
        return get(state.lots.before, lot), lots + feasible, importance

    few = jnp.minimum(c.waiting, LAST_FEW)
    _, lots, importance = loop(0, few, count, (last_waiting(state, c.step), jnp.int32(0), jnp.float32(0)))
    return importance, jnp.where(lots < few, c.waiting - lots, 0)


def choice_features(arrays: FactoryArrays, state: State, c: Choice, width: int = FAB_WIDTH) -> ChoiceFeatures:
    """For a policy that reads the first `width` features."""
    state = as_known(state)
    job, steps, stations, step = arrays.times.typical_job, state.totals.steps, state.totals.stations, c.step
    best = fastest(arrays, state, c.lot, step)
    end, closed_during, rules = c.now + c.conversion + c.minutes, jnp.float32(0), None
    if state.deadlines:
        end, closed_during, rules = _rule_features(arrays, state, c)
    finish = _elapsed(state) + c.conversion + c.minutes + c.work_ahead - best
    has_due = c.due < NEVER
    spare = jnp.where(has_due, slack_after(arrays, state, c.lot, step, end), 0)
    savable, lost_waiting = _savable(arrays, state, c)
    work, others = jnp.maximum(get(steps.work, step), 0), c.holders - (~c.converts).astype(jnp.int32)
    last = last_waiting(state, step)
    last_spare = due_time(state, last) - finish
    if state.deadlines:
        last_spare = slack(arrays, state, last, step, c.now) - (c.conversion + c.minutes - best)
    last_slack = jnp.where(due_time(state, last) < NEVER, last_spare - (work - best) / (others + 1), 0)
    rival_end, holder_free = _rivals(arrays, state, c)
    following, tool_count = get(arrays.steps.following, step), tools.count(arrays, step)
    station, goes_on = _main_station(arrays, following), following > 0
    return ChoiceFeatures(
        works=jnp.float32(1),
        converts=c.converts,
        conversion=c.conversion / job,
        allowance_used=c.conversion / (arrays.conversion_limit - state.turn.spent + 1),
        takes_tool=c.converts & (tool_count > 0) & (c.holders >= tool_count),
        minutes=c.minutes / job,
        slower=(c.minutes - best) / job,
        speed=(best + 1) / (c.minutes + 1),
        rival_lead=jnp.maximum((c.conversion + c.minutes - rival_end) / job, -3),
        holder_free=_until(arrays, state, holder_free),
        crew=(get(arrays.steps.eligible_count, step) - 1) / 4,
        has_due=has_due,
        slack=jnp.maximum(spare, 0) / job,
        overdue=jnp.maximum(-spare, 0) / job,
        lost=spare < 0,
        slack_per_work=jnp.clip(spare / (c.work_ahead + job), -3, FAR),
        last_slack=last_slack / job,
        last_lost=last_slack < 0,
        work_ahead=c.work_ahead / job,
        work_ahead_share=c.work_ahead / _mean_work_ahead(arrays, state),
        span_slack=_span_slack(arrays, state, state.totals.makespan_bound - finish),
        steps_to_go=get(arrays.steps.to_go, step) - 1,
        age=-hours.open_until(state, c.arrival) / job,
        waiting=c.waiting - 1,
        waiting_work=work / job,
        coming=get(steps.coming, step),
        next_arrival=_until(arrays, state, next_arrival(arrays, state, step)),
        upstream_waiting=get(state.queues.waiting, get(arrays.steps.previous, step)),
        pipeline=_pipeline(arrays, state, step) / 4,
        holders=others,
        work_per_holder=work / job / (others + 0.25),
        deserved=2 * _deserved(arrays, state, step),
        tool_load=jnp.where(
            tool_count > 0, 3 * get(steps.work_left, step) / tool_count / _mean_load(arrays, state), 0
        ),
        next_waiting=get(state.queues.waiting, following) + get(steps.coming, following),
        next_holders=holder_count(arrays, state, following),
        next_minutes=jnp.where(goes_on, fastest(arrays, state, c.lot, following), 0) / job,
        next_backlog=goes_on * jnp.maximum(get(stations.backlog, station), 0) / job,
        next_idle=goes_on * get(stations.idle, station) / get(arrays.station_size, station),
        next_load=goes_on * get(stations.load, station) / _mean_load(arrays, state),
        fills_gap=FAR / (1 + jnp.maximum(c.now + state.turn.gap - end, 0) * FAR / job),
        importance=c.importance - 1,
        overtakes=c.lot != get(state.queues.head, step),
        savable=savable,
        lost_waiting=lost_waiting,
        closed_during=closed_during,
        rules=rules,
        fab=_fab_features(arrays, state, c) if arrays.rules & FAB_RULES and width > PLANT_WIDTH else None,
        compared=option_comparisons(arrays, state, c) if width > FAB_WIDTH else None,
    )


def machine_features(arrays: FactoryArrays, state: State) -> MachineFeatures:
    state = as_known(state)
    machine, job, steps, stations = (
        state.turn.machine,
        arrays.times.typical_job,
        state.totals.steps,
        state.totals.stations,
    )
    own, station = (
        get(arrays.qualifications.step, get(state.machines.qualification, machine)),
        get(arrays.machines.station, machine),
    )
    machines, load = get(arrays.station_size, station), get(stations.load, station)
    free = get(state.machines.free, machine)  # as lots join its batch, this is a draw yet to happen

    def sooner(qualification: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
        step = get(arrays.qualifications.step, qualification)
        arrival = next_arrival(arrays, state, step)
        return pick(arrival < best[0], (arrival, step), best)

    first = get(arrays.machines.first_qualification, machine)
    soonest, where = loop(
        first,
        first + get(arrays.machines.qualification_count, machine),
        sooner,
        (jnp.int32(NEVER), jnp.int32(0)),
    )
    ahead, seen = work_ahead(arrays, state, next_lot(state, where), where), state.turn.hours
    costs = arrays.objective
    flow_first = costs.flow > costs.late + costs.tardiness + costs.makespan
    own_next = next_lot(state, own)
    own_due = due_time(state, own_next)
    own_slack = slack(arrays, state, own_next, own, next_arrival(arrays, state, own))
    return MachineFeatures(
        has_setup=own > 0,
        own_waiting=get(state.queues.waiting, own),
        own_next_arrival=_until(arrays, state, next_arrival(arrays, state, own)),
        own_coming=get(steps.coming, own),
        own_upstream_waiting=get(state.queues.waiting, get(arrays.steps.previous, own)),
        own_pipeline=_pipeline(arrays, state, own) / 4,
        own_holders=jnp.maximum(
            jnp.where(own > 0, holder_count(arrays, state, own), get(state.totals.holders, state.turn.setup))
            - 1,
            0,
        ),
        own_deserved=2 * _deserved(arrays, state, own),
        soonest_arrival=_until(arrays, state, soonest),
        soonest_work_ahead=ahead / _mean_work_ahead(arrays, state),
        choices=(state.turn.legal - 1) / 2,
        shift_left=1 - lax.rem(state.now, arrays.shift) / arrays.shift,
        allowance=jnp.minimum((arrays.conversion_limit - state.turn.spent) / job, 5),
        until_maintenance=_until(arrays, state, state.now + state.turn.gap) / 4,
        idle_for=-hours.open_until(state, jnp.minimum(free, state.now) if state.chance else free) / job,
        station_size=(machines - 1) / 4,
        station_idle=(get(stations.idle, station) - state.turn.was_idle) / machines,
        station_backlog=jnp.maximum(get(stations.backlog, station), 0) / job,
        station_load=load / _mean_load(arrays, state),
        station_span_slack=_span_slack(arrays, state, state.totals.makespan_bound - _elapsed(state) - load),
        work_left=jnp.minimum(_mean_load(arrays, state) / job, FAR) / 4,
        own_next_slack=jnp.where((own_due < NEVER) & (own_next > 0), own_slack, 0) / job / 4,
        deadline=due_time(state, get(state.turn.choices.lot, 0)) < NEVER,
        limited=arrays.conversion_limit < NEVER // 2,
        overtaking=arrays.overtaking,
        quiet=quiet(state),
        tardiness_first=flow_first | (costs.tardiness > costs.late + costs.makespan),
        makespan_first=flow_first | (costs.makespan > costs.late + costs.tardiness),
        closes=jnp.maximum(2 - (seen.closes - state.now) / job / 2, 0) if seen else jnp.float32(0),
    )


def feature_width(arrays: FactoryArrays) -> int:
    """How many of the features a policy that is trained on this factory from random weights reads."""
    return FAB_WIDTH if arrays.rules & FAB_RULES else PLANT_WIDTH


def choice_places(arrays: FactoryArrays, width: int) -> list[int]:
    """Those among the first `width` features that tell an option apart, and may be other than 0 here."""
    absent: tuple[str, ...] = () if arrays.rules & BEYOND_PAPER else RuleFeatures._fields
    absent += () if arrays.rules & FAB_RULES else FabFeatures._fields
    return [place for place in CHOICE_PLACES if place < width and ALL_FEATURES[place] not in absent]


def machine_places(width: int) -> list[int]:
    """Those among the first `width` features that all of a turn's options share."""
    return [place for place in MACHINE_PLACES if place < width]


def of_choice(choice: ChoiceFeatures) -> Array:
    """The features at `choice_places`."""
    return squashed(stacked(*jax.tree.leaves(choice)))


def of_machine(arrays: FactoryArrays, state: State, width: int = FAB_WIDTH) -> Array:
    """The features at `machine_places`, before squashing."""
    compared = turn_comparisons(arrays, as_known(state)) if width > FAB_WIDTH else ()
    return stacked(*machine_features(arrays, state), *compared)


def feature_row(choice: ChoiceFeatures | None, machine: Array, width: int = FAB_WIDTH) -> Array:
    """(width,) of a choice, or of waiting."""
    cells = {path[-1].name: cell for path, cell in jax.tree.leaves_with_path(choice)}
    parts, used = [], 0
    for shared, group in groupby(ALL_FEATURES[:width], _SHARED.__contains__):
        names = list(group)
        parts += [machine[used : used + len(names)]] if shared else [cells.get(name, 0) for name in names]
        used += shared * len(names)
    return squashed(stacked(*parts))


def observe(arrays: FactoryArrays, state: State, width: int = FAB_WIDTH) -> Observation:
    waiting, machine = size(arrays.actions), of_machine(arrays, state, width)

    def fill(k: Array, both: tuple[Array, Array]) -> tuple[Array, Array]:
        row = feature_row(choice_features(arrays, state, describe(arrays, state, k), width), machine, width)
        action = get(state.turn.choices.action, k)
        return put(both[0], action, True), put(both[1], action, row)

    # An ended episode offers waiting, so that no mask is ever empty.
    waits = state.turn.may_wait | state.done
    mask = put(jnp.zeros(waiting + 1, bool), waiting, waits)
    rows = jnp.zeros((waiting + 1, width), jnp.float32)
    rows = put(rows, waiting, jnp.where(waits & ~state.done, feature_row(None, machine, width), 0))
    mask, rows = loop(0, state.turn.legal, fill, (mask, rows))
    return Observation(action_mask=mask, features=rows, machine=state.turn.machine, time=state.now)

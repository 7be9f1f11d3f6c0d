"""What a machine sees at its turn: features that mean the same in any factory.

Times are in typical jobs. Every feature passes through a signed log(1 + x), so none is ever large.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxfab.env.choice import Choice, describe
from jaxfab.env.plant import NEVER, Plant
from jaxfab.env.queues import last_waiting
from jaxfab.env.scalar import get, loop, pick, put, size
from jaxfab.env.setups import conversion_minutes, held_setup
from jaxfab.env.state import State
from jaxfab.env.totals import fastest, work_ahead
from jaxfab.env.turns import may_wait

FAR = 30.0  # typical jobs: as good as never
RIVALS = 12  # machines of a crew that are compared with the one at turn, so that a large crew costs no more


class ChoiceFeatures(NamedTuple):
    """Of a legal step and its first lot. All are 0 for waiting."""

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
    crew: Array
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


FEATURES = (*ChoiceFeatures._fields, *(f"machine_{name}" for name in MachineFeatures._fields))


class Observation(NamedTuple):
    action_mask: Array  # (W + 1,) the slots of the machine's menu, then waiting
    features: Array  # (W + 1, features) 0 where the action is illegal
    machine: Array  # () its row in `machines`; -1 once the episode has ended
    time: Array  # () minutes


def stacked(*features: Array) -> Array:
    return jnp.concatenate([jnp.asarray(value, jnp.float32).ravel() for value in features])


def squashed(values: Array) -> Array:
    """A signed log(1 + x), straight between the powers of 2: a float's bits are that logarithm."""
    bits = lax.bitcast_convert_type(1 + jnp.minimum(jnp.abs(values), 1e3), jnp.int32)
    size = (bits - (127 << 23)).astype(jnp.float32) * (0.693 / 2**23)
    return jnp.where(values < 0, -size, size)


def _pipeline(plant: Plant, state: State, step: Array) -> Array:
    first, left = get(plant.steps.first, step), state.totals.steps.left
    return get(left, step) - get(left, first) + get(state.queues.waiting, first)


def _main_station(plant: Plant, step: Array) -> Array:
    return get(plant.shares.station, get(plant.steps.shares, step))


def _deserved(plant: Plant, state: State, step: Array) -> Array:
    load = get(state.totals.stations.load, _main_station(plant, step))
    return jnp.maximum(get(state.totals.steps.work_left, step), 0) / (jnp.maximum(load, 0) + plant.orders.job)


def _mean_load(plant: Plant, state: State) -> Array:
    return jnp.maximum(state.totals.work_left, 0) / plant.machine_count + plant.orders.job


def _mean_work_ahead(plant: Plant, state: State) -> Array:
    return jnp.maximum(state.totals.work_left, 0) / jnp.maximum(state.totals.lots_left, 1) + 1


def _until(plant: Plant, state: State, minute: Array) -> Array:
    return jnp.clip((minute - state.now) / plant.orders.job, 0, FAR)


def _next_arrival(state: State, step: Array) -> Array:
    return get(state.lots.arrival, get(state.queues.pending, step))


def _rivals(plant: Plant, state: State, c: Choice) -> tuple[Array, Array]:
    """When another machine could finish this job at the earliest, and when another holder is free."""

    def sooner(place: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
        machine, slot = get(plant.crews.machine, place), get(plant.crews.slot, place)
        free = jnp.maximum(get(state.fleet.free, machine), state.now)
        column = get(plant.menu.column, get(plant.machines.menu, machine) + slot)
        minutes = get(plant.orders.minutes, get(state.book.block, c.lot) + column)
        end = free + conversion_minutes(plant, state, machine, slot) + minutes
        holds = held_setup(plant, state, machine) == get(plant.steps.setup, c.step)
        better = jnp.minimum(best[0], end), jnp.where(holds, jnp.minimum(best[1], free), best[1])
        return pick(machine == state.turn.machine, best, better)

    first, never = get(plant.steps.crew, c.step), jnp.int32(NEVER)
    return loop(
        first, first + jnp.minimum(get(plant.steps.crew_size, c.step), RIVALS), sooner, (never, never)
    )


def choice_features(plant: Plant, state: State, c: Choice) -> ChoiceFeatures:
    job, steps, stations, step = plant.orders.job, state.totals.steps, state.totals.stations, c.step
    best = fastest(plant, state, c.lot, step)
    end = c.now + c.conversion + c.minutes
    finish = end + c.work_ahead - best
    has_due = c.due < NEVER
    slack = jnp.where(has_due, c.due - finish, 0)
    work, others = jnp.maximum(get(steps.work, step), 0), c.holders - (~c.converts).astype(jnp.int32)
    last_due = get(state.book.due, last_waiting(state, step))
    last_slack = jnp.where(last_due < NEVER, last_due - finish - (work - best) / (others + 1), 0)
    rival_end, holder_free = _rivals(plant, state, c)
    following, tools = get(plant.steps.following, step), get(plant.steps.tool_count, step)
    station, goes_on = _main_station(plant, following), following > 0
    return ChoiceFeatures(
        works=jnp.float32(1),
        converts=c.converts,
        conversion=c.conversion / job,
        allowance_used=c.conversion / (plant.conversion_limit - state.turn.spent + 1),
        takes_tool=c.converts & (tools > 0) & (c.holders >= tools),
        minutes=c.minutes / job,
        slower=(c.minutes - best) / job,
        speed=(best + 1) / (c.minutes + 1),
        rival_lead=jnp.maximum((end - rival_end) / job, -3),
        holder_free=_until(plant, state, holder_free),
        crew=(get(plant.steps.crew_size, step) - 1) / 4,
        has_due=has_due,
        slack=jnp.maximum(slack, 0) / job,
        overdue=jnp.maximum(-slack, 0) / job,
        lost=slack < 0,
        slack_per_work=jnp.clip(slack / (c.work_ahead + job), -3, FAR),
        last_slack=last_slack / job,
        last_lost=last_slack < 0,
        work_ahead=c.work_ahead / job,
        work_ahead_share=c.work_ahead / _mean_work_ahead(plant, state),
        span_slack=3 * (state.totals.span - finish) / (state.totals.span + 1),
        steps_to_go=get(plant.steps.to_go, step) - 1,
        age=(c.now - c.arrival) / job,
        waiting=c.waiting - 1,
        waiting_work=work / job,
        coming=get(steps.coming, step),
        next_arrival=_until(plant, state, _next_arrival(state, step)),
        upstream_waiting=get(state.queues.waiting, get(plant.steps.previous, step)),
        pipeline=_pipeline(plant, state, step) / 4,
        holders=others,
        work_per_holder=work / job / (others + 0.25),
        deserved=2 * _deserved(plant, state, step),
        tool_load=jnp.where(tools > 0, 3 * get(steps.work_left, step) / tools / _mean_load(plant, state), 0),
        next_waiting=get(state.queues.waiting, following) + get(steps.coming, following),
        next_holders=get(state.totals.holders, get(plant.steps.setup, following)),
        next_minutes=jnp.where(goes_on, fastest(plant, state, c.lot, following), 0) / job,
        next_backlog=goes_on * jnp.maximum(get(stations.backlog, station), 0) / job,
        next_idle=goes_on * get(stations.idle, station) / get(plant.station_size, station),
        next_load=goes_on * get(stations.load, station) / _mean_load(plant, state),
        fills_gap=FAR
        / (1 + jnp.maximum(get(state.fleet.window_start, state.turn.machine) - end, 0) * FAR / job),
    )


def machine_features(plant: Plant, state: State) -> MachineFeatures:
    machine, job, steps, stations = (
        state.turn.machine,
        plant.orders.job,
        state.totals.steps,
        state.totals.stations,
    )
    own, station = get(plant.menu.step, get(state.fleet.entry, machine)), get(plant.machines.station, machine)
    crew, load = get(plant.station_size, station), get(stations.load, station)

    def sooner(entry: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
        step = get(plant.menu.step, entry)
        arrival = _next_arrival(state, step)
        return pick(arrival < best[0], (arrival, step), best)

    first = get(plant.machines.menu, machine)
    soonest, where = loop(
        first, first + get(plant.machines.width, machine), sooner, (jnp.int32(NEVER), jnp.int32(0))
    )
    ahead = work_ahead(plant, state, get(state.queues.pending, where), where)
    own_due = get(state.book.due, get(state.queues.pending, own))
    own_slack = (
        own_due - _next_arrival(state, own) - work_ahead(plant, state, get(state.queues.pending, own), own)
    )
    return MachineFeatures(
        has_setup=own > 0,
        own_waiting=get(state.queues.waiting, own),
        own_next_arrival=_until(plant, state, _next_arrival(state, own)),
        own_coming=get(steps.coming, own),
        own_upstream_waiting=get(state.queues.waiting, get(plant.steps.previous, own)),
        own_pipeline=_pipeline(plant, state, own) / 4,
        own_holders=jnp.maximum(get(state.totals.holders, state.turn.setup) - 1, 0),
        own_deserved=2 * _deserved(plant, state, own),
        soonest_arrival=_until(plant, state, soonest),
        soonest_work_ahead=ahead / _mean_work_ahead(plant, state),
        choices=(state.turn.legal - 1) / 2,
        shift_left=1 - lax.rem(state.now, plant.shift) / plant.shift,
        allowance=jnp.minimum((plant.conversion_limit - state.turn.spent) / job, 5),
        until_maintenance=_until(plant, state, get(state.fleet.window_start, machine)) / 4,
        idle_for=(state.now - get(state.fleet.free, machine)) / job,
        station_size=(crew - 1) / 4,
        station_idle=(get(stations.idle, station) - state.turn.was_idle) / crew,
        station_backlog=jnp.maximum(get(stations.backlog, station), 0) / job,
        station_load=load / _mean_load(plant, state),
        station_span_slack=3 * (state.totals.span - state.now - load) / (state.totals.span + 1),
        work_left=jnp.minimum(_mean_load(plant, state) / job, FAR) / 4,
        own_next_slack=jnp.where((own_due < NEVER) & (get(state.queues.pending, own) > 0), own_slack, 0)
        / job
        / 4,
        deadline=get(state.book.due, get(state.turn.choices.lot, 0)) < NEVER,
        limited=plant.conversion_limit < NEVER // 2,
    )


def waiting_row(machine: Array) -> Array:
    """The features of waiting, from the machine's, before squashing."""
    return jnp.concatenate([jnp.zeros(len(ChoiceFeatures._fields), jnp.float32), machine])


def observe(plant: Plant, state: State) -> Observation:
    width, machine = size(plant.slots), stacked(*machine_features(plant, state))

    def fill(k: Array, both: tuple[Array, Array]) -> tuple[Array, Array]:
        choice = describe(plant, state, k)
        row = squashed(stacked(*choice_features(plant, state, choice), machine))
        return put(both[0], choice.slot, True), put(both[1], choice.slot, row)

    # An ended episode offers waiting, so that no mask is ever empty.
    waits = may_wait(state) | state.done
    mask = put(jnp.zeros(width + 1, bool), width, waits)
    rows = jnp.zeros((width + 1, len(FEATURES)), jnp.float32)
    rows = put(rows, width, jnp.where(waits & ~state.done, squashed(waiting_row(machine)), 0))
    return Observation(*loop(0, state.turn.legal, fill, (mask, rows)), state.turn.machine, state.now)

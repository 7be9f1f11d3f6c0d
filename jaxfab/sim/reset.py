"""The state at minute 0, before the first turn: `transition.step` with any action runs on to it."""

from typing import TypeVar

import jax.numpy as jnp
from jax import Array

from jaxfab.floor import (
    chance,
    events,
    failures,
    foresight,
    precedence,
    releases,
    setups,
    ties,
    tools,
    upkeep,
)
from jaxfab.floor.arrays import BEYOND_PAPER, NEVER, FactoryArrays, LotArrays
from jaxfab.floor.queues import enqueue
from jaxfab.floor.state import (
    GONE,
    USES,
    AheadState,
    BatchState,
    ChanceState,
    Choices,
    Deadlines,
    DispatchedJob,
    Hours,
    Lots,
    MachineState,
    Queues,
    ResourceState,
    State,
    StationTotals,
    StepTotals,
    Totals,
    Turn,
    WaitState,
)
from jaxfab.floor.timing import fastest, set_deadline, time_to_finish, work_ahead
from jaxfab.floor.totals import share_out
from jaxfab.sim import turns
from jaxfab.xla.scalar import add, get, loop, packed, pick, put, uniform, when, while_loop, write

T = TypeVar("T")


def start(arrays: FactoryArrays, book: LotArrays, seed: Array, drawn: Array, to_the_end: Array) -> State:
    """A `drawn` episode has random setups, free times and breakdowns; any other starts as the tables say."""
    state, spent = _blank(arrays, book, seed, to_the_end), jnp.where(drawn, 0, arrays.machines.converted)
    arrays = packed(arrays)

    def enter(number: Array, state: State) -> State:
        lot = get(arrays.precedence.order, number) if arrays.precedence else number
        return when(get(book.step, lot) > 0, lambda state: admit(arrays, state, lot), state)

    state = releases.begin(arrays, loop(1, len(book.step), enter, state))

    def load(step: Array, state: State) -> State:
        return share_out(arrays, state, step, load=get(state.totals.steps.work_left, step))

    def prepare(machine: Array, state: State) -> State:
        listed = (
            setups.no_setup(arrays, machine) + 1,
            get(arrays.tools.of_machine, machine) if arrays.tools else jnp.int32(-1),
        )
        qualification, tool, free = pick(
            drawn, _draw_setup(arrays, state, machine), (*listed, get(arrays.machines.available, machine))
        )
        state = setups.mount(arrays, state, machine, qualification, tool)
        state = state._replace(
            machines=write(state.machines, machine, available=free, free=free, job_end=free),
            stop=jnp.maximum(state.stop, free),
        )
        makespan_bound = jnp.maximum(state.totals.makespan_bound, get(state.totals.stations.load, machine))
        state = state._replace(totals=state.totals._replace(makespan_bound=makespan_bound))
        state = state._replace(chance=state.chance and write(state.chance, machine, free=free))
        state = upkeep.time_next(
            arrays, failures.time_next(arrays, state, machine, drawn & ~to_the_end), machine
        )
        return events.bring_forward(arrays, state, events.first_turn(arrays) + machine, jnp.maximum(free, 0))

    state = loop(0, arrays.machine_count, prepare, loop(1, arrays.step_count, load, state))
    deadline = jnp.maximum(state.stop, turns.last_activity(state)) + turns.patience(arrays)
    return state._replace(
        stop=jnp.where(to_the_end, deadline, arrays.horizon),
        machines=state.machines._replace(spent=spent),
    )


def admit(arrays: FactoryArrays, state: State, lot: Array) -> State:
    first, release = get(state.book.step, lot), get(state.book.release, lot)

    def expect(carry: tuple[Array, StepTotals]) -> tuple[Array, StepTotals]:
        step, steps = carry
        steps = add(steps, step, left=1, work_left=fastest(arrays, state, lot, step))
        return get(arrays.steps.following, step), steps

    totals = state.totals._replace(
        steps=while_loop(lambda carry: carry[0] > 0, expect, (first, state.totals.steps))[1],
        work_left=state.totals.work_left + work_ahead(arrays, state, lot, first),
        lots_left=state.totals.lots_left + 1,
        makespan_bound=jnp.maximum(
            state.totals.makespan_bound, release / arrays.pace + time_to_finish(arrays, state, lot, first)
        ),
    )
    if known := state.known:
        state = state._replace(known=known._replace(last_release=jnp.maximum(known.last_release, release)))
    else:
        state = state._replace(active_until=jnp.maximum(state.active_until, release))
    state = precedence.bring_forward(arrays, state._replace(totals=totals), lot)
    state = set_deadline(arrays, state, lot, first)
    if state.chance:
        state = state._replace(chance=write(state.chance, lot, lag=0, qualification=-1))
        return chance.expect(arrays, state, lot, release)._replace(active_until=state.active_until)
    if not arrays.precedence:
        return enqueue(arrays, state, lot)
    return when(precedence.is_free(state, lot), lambda state: enqueue(arrays, state, lot), state)


def _draw_setup(arrays: FactoryArrays, state: State, machine: Array) -> tuple[Array, Array, Array]:
    """A qualification in proportion to the lots ordered, among those with a free tool, and a free time."""
    first, first_draw = (
        get(x, machine) for x in (arrays.machines.first_qualification, arrays.machines.first_draw)
    )

    def race(qualification: Array, best: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        step = get(arrays.qualifications.step, qualification)
        at_hand, tool, holder = tools.at_hand(arrays, state, machine, step)
        spare = at_hand & (holder < 0)
        lots = get(state.totals.steps.left, step) + 1e-6
        time = -jnp.log(uniform(state.seed, machine, first_draw + qualification - first, 3)) / lots
        return pick(spare & (time < best[0]), (time, qualification, tool), best)

    bare = setups.no_setup(arrays, machine)
    nothing = (jnp.float32(jnp.inf), bare, jnp.int32(-1))
    _, qualification, tool = loop(first, bare, race, nothing)
    return (
        qualification,
        tool,
        (uniform(state.seed, machine, 0, 4) * arrays.times.typical_job).astype(jnp.int32),
    )


def _blank(arrays: FactoryArrays, book: LotArrays, seed: Array, to_the_end: Array) -> State:
    def zeros(kind: type[T], like: Array, **given: Array | None) -> T:
        """Whole numbers of that shape in every field but those given."""
        return kind(**{name: jnp.zeros(like.shape, jnp.int32) for name in kind.__annotations__} | given)

    def real(like: Array) -> Array:
        return jnp.zeros(like.shape, jnp.float32)

    def notes(each: Array, value: int) -> Array:
        return jnp.full(len(book.step) * len(each), value, jnp.int32)

    machines, steps = arrays.machines.first_qualification, arrays.steps.setup
    zero, no, resources = jnp.int32(0), jnp.bool_(False), arrays.resources
    none, windows = jnp.full_like(arrays.actions, -1), jnp.full_like(machines, 0 if arrays.windows else NEVER)
    return State(
        now=zero,
        done=no,
        stop=zero,
        to_the_end=to_the_end,
        active_until=zero,
        seed=seed,
        overflow=no,
        book=book,
        lots=zeros(Lots, book.step, step=book.step, arrival=put(book.release, 0, NEVER)),
        queues=zeros(
            Queues,
            steps,
            opened=jnp.full_like(steps, -1),
            last_pending=jnp.zeros_like(steps) if arrays.chance else None,
        ),
        machines=zeros(
            MachineState,
            machines,
            qualification=machines + arrays.machines.qualification_count,
            tool=jnp.full_like(machines, -1),
            window_start=windows,
            window_end=windows,
            declined=jnp.full_like(machines, -1),
            failure_fraction=real(machines),
        ),
        tool_holder=arrays.tools.holders if arrays.tools else jnp.full(1, -1, jnp.int32),
        events=events.empty(arrays),
        totals=Totals(
            steps=zeros(StepTotals, steps, work=real(steps), work_left=real(steps)),
            stations=zeros(StationTotals, machines, backlog=real(machines), load=real(machines)),
            holders=jnp.zeros_like(steps),
            work_left=real(zero),
            lots_left=zero,
            makespan_bound=real(zero),
            jobs=zero,
            turns=zero,
            conversions=zero,
            minutes=jnp.zeros(len(machines) * len(USES), jnp.int32),
        ),
        turn=Turn(
            machine=jnp.int32(-1),
            setup=zero,
            held=zero,
            tool=jnp.int32(-1),
            spent=zero,
            was_idle=no,
            legal=zero,
            may_wait=no,
            gap=zero,
            ready=no,
            fresh=no,
            over_limit=no,
            choices=zeros(Choices, arrays.actions, tool=none, holder=none, crew=arrays.people and none + 1),
            hours=zeros(Hours, zero) if arrays.hours else None,
            retry=jnp.int32(NEVER),
            inside=zero if arrays.chance else None,
        ),
        started=zeros(DispatchedJob, zero),
        deadlines=zeros(Deadlines, book.step, due=book.due) if arrays.rules & BEYOND_PAPER else None,
        awaited=arrays.precedence.awaited if arrays.precedence else None,
        batch=zeros(BatchState, book.step, next_member=zero) if arrays.batches else None,
        resources=resources and zeros(ResourceState, resources.first_unit, unit_free=resources.units),
        crews=jnp.zeros_like(machines) if arrays.people else None,
        ahead=None if arrays.convert_ahead is None else zeros(AheadState, zero),
        waits=arrays.waits and WaitState(deadline=notes(arrays.waits.notes, NEVER), overruns=zero),
        ties=notes(arrays.ties.notes, ties.FREE) if arrays.ties else None,
        owed=jnp.zeros_like(machines) if arrays.campaigns else None,
        chance=arrays.chance
        and zeros(
            ChanceState,
            machines,
            lag=jnp.full_like(book.step, GONE),
            qualification=jnp.full_like(book.step, -1),
            passes=jnp.zeros_like(book.step),
            gone_back=notes(arrays.chance.words, 0),
            mean=real(machines),
            inside=real(machines),
            stop_mean=real(machines),
            stop_spread=real(machines),
            end=zero,
            on_time=real(zero),
        ),
        upkeep=arrays.upkeep and upkeep.at_minute_0(arrays.upkeep),
        releases=arrays.releases and releases.at_minute_0(arrays),
        known=None if arrays.no_foresight is None else foresight.at_minute_0(arrays),
    )

"""The state at minute 0, before the first turn: `transition.step` with any action runs on to it."""

import jax.numpy as jnp
from jax import Array, lax

from jaxfab.env import agenda, setups, turns
from jaxfab.env.downtime import book_failure
from jaxfab.env.plant import NEVER, Book, Plant
from jaxfab.env.queues import enqueue
from jaxfab.env.scalar import add, get, loop, pick, put, uniform, when, write
from jaxfab.env.state import (
    Choices,
    Fleet,
    Lots,
    Queues,
    Started,
    State,
    StationTotals,
    StepTotals,
    Totals,
    Turn,
)
from jaxfab.env.totals import fastest, share_out, work_ahead


def start(plant: Plant, book: Book, seed: Array, drawn: Array, to_the_end: Array) -> State:
    """A `drawn` episode has random setups, free times and breakdowns; any other starts as the tables say."""
    state = _blank(plant, book, seed, to_the_end)
    state = loop(
        1,
        len(book.step),
        lambda lot, s: when(get(book.step, lot) > 0, lambda s: _admit(plant, s, lot), s),
        state,
    )

    def load(step: Array, state: State) -> State:
        return share_out(plant, state, step, load=get(state.totals.steps.work_left, step))

    def man(machine: Array, state: State) -> State:
        listed = setups.bare_entry(plant, machine) + 1, get(plant.first_tool, machine)
        entry, tool, free = pick(
            drawn, _draw_setup(plant, state, machine), (*listed, get(plant.machines.available, machine))
        )
        state = setups.mount(plant, state, machine, entry, tool)
        state = state._replace(
            fleet=write(state.fleet, machine, available=free, free=free, job_end=free),
            stop=jnp.maximum(state.stop, free),
        )
        span = jnp.maximum(state.totals.span, get(state.totals.stations.load, machine))
        state = state._replace(totals=state.totals._replace(span=span))
        fails = drawn & ~to_the_end & (get(plant.machines.failure_rate, machine) > 0)
        state = when(fails, lambda state: book_failure(plant, state, machine), state)
        return agenda.book(state, agenda.first_turn(plant) + machine, jnp.maximum(free, 0))

    state = loop(0, plant.machine_count, man, loop(1, plant.step_count, load, state))
    deadline = jnp.maximum(state.stop, state.active_until) + turns.patience(plant)
    return state._replace(
        stop=jnp.where(to_the_end, deadline, plant.horizon),
        fleet=state.fleet._replace(spent=jnp.where(drawn, 0, plant.machines.converted)),
    )


def _admit(plant: Plant, state: State, lot: Array) -> State:
    first, release = get(state.book.step, lot), get(state.book.release, lot)

    def expect(carry: tuple[Array, StepTotals]) -> tuple[Array, StepTotals]:
        step, steps = carry
        steps = add(steps, step, left=1, work_left=fastest(plant, state, lot, step))
        return get(plant.steps.following, step), steps

    work = work_ahead(plant, state, lot, first)
    totals = state.totals._replace(
        steps=lax.while_loop(lambda carry: carry[0] > 0, expect, (first, state.totals.steps))[1],
        work_left=state.totals.work_left + work,
        lots_left=state.totals.lots_left + 1,
        span=jnp.maximum(state.totals.span, release + work),
    )
    return enqueue(
        plant, state._replace(totals=totals, active_until=jnp.maximum(state.active_until, release)), lot
    )


def _draw_setup(plant: Plant, state: State, machine: Array) -> tuple[Array, Array, Array]:
    """A menu entry in proportion to the lots ordered, among those with a free tool, and a free time."""

    def race(entry: Array, best: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        step = get(plant.menu.step, entry)
        at_hand, tool, holder = setups.find_tool(plant, state, machine, step)
        spare = at_hand & (holder < 0)
        lots = get(state.totals.steps.left, step) + 1e-6
        time = -jnp.log(uniform(state.seed, machine, entry, 3)) / lots
        return pick(spare & (time < best[0]), (time, entry, tool), best)

    bare = setups.bare_entry(plant, machine)
    nothing = (jnp.float32(jnp.inf), bare, jnp.int32(-1))
    _, entry, tool = loop(get(plant.machines.menu, machine), bare, race, nothing)
    return entry, tool, (uniform(state.seed, machine, 0, 4) * plant.orders.job).astype(jnp.int32)


def _blank(plant: Plant, book: Book, seed: Array, to_the_end: Array) -> State:
    def whole(like: Array, fill: int = 0) -> Array:
        return jnp.full(like.shape, fill, jnp.int32)

    def real(like: Array) -> Array:
        return jnp.zeros(like.shape, jnp.float32)

    m, s, zero, no = plant.machines.menu, plant.steps.setup, jnp.int32(0), jnp.bool_(False)
    nothing = jnp.float32(0)
    bare = plant.machines.menu + plant.machines.width
    return State(
        now=zero,
        done=no,
        stop=zero,
        to_the_end=to_the_end,
        active_until=zero,
        seed=seed,
        overflow=no,
        book=book,
        lots=Lots(book.step, put(book.release, 0, NEVER), whole(book.step), whole(book.step)),
        queues=Queues(whole(s), whole(s), whole(s), whole(s), opened=whole(s, -1)),
        fleet=Fleet._make((bare, whole(m, -1), *[whole(m)] * 9, real(m))),
        tool_holder=plant.tools,
        agenda=agenda.empty(plant),
        totals=Totals(
            StepTotals(work=real(s), coming=whole(s), left=whole(s), work_left=real(s), late=whole(s)),
            StationTotals(real(m), real(m), whole(m)),
            holders=whole(s),
            work_left=nothing,
            lots_left=zero,
            span=nothing,
            jobs=zero,
            turns=zero,
            conversions=zero,
            busy=nothing,
            repairs=nothing,
        ),
        turn=Turn(jnp.int32(-1), zero, zero, zero, no, zero, no, no, Choices(*[whole(plant.slots)] * 6)),
        started=Started(*[zero] * 6),
    )

"""Maintenance windows and breakdowns."""

import jax.numpy as jnp
from jax import Array, lax

from jaxfab.env import agenda
from jaxfab.env.plant import NEVER, Plant
from jaxfab.env.scalar import get, loop, pick, uniform, when, write
from jaxfab.env.state import State

Window = tuple[Array, Array]  # start, end


def next_window(plant: Plant, machine: Array, minute: Array) -> Window:
    """The machine's first maintenance window that ends after `minute`."""

    def earlier(row: Array, best: Window) -> Window:
        start, length, every = (get(column, row) for column in plant.windows)
        past = minute - start - length
        start += jnp.where(past >= 0, (lax.div(past, jnp.maximum(every, 1)) + 1) * every, 0)
        end = start + length
        first = (start < best[0]) | ((start == best[0]) & (end < best[1]))
        return pick((end > minute) & first, (start, end), best)

    rows, never = get(plant.machines.windows, machine), jnp.int32(NEVER)
    return loop(rows, rows + get(plant.machines.window_count, machine), earlier, (never, never))


def open_minutes(plant: Plant, machine: Array, begin: Array, end: Array) -> Array:
    """Minutes from `begin` to `end` that lie outside maintenance and before the horizon."""
    end = jnp.minimum(end, plant.horizon)

    def skip(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        minute, total = carry
        closes, reopens = next_window(plant, machine, minute)
        return reopens, total + jnp.clip(closes, minute, end) - minute

    return lax.while_loop(lambda carry: carry[0] < end, skip, (begin, jnp.int32(0)))[1]


def book_failure(plant: Plant, state: State, machine: Array) -> State:
    """Book the machine's next candidate. It depends on the seed and the count so far, never on a policy."""
    count = get(state.fleet.failures, machine) + 1
    gap = -jnp.log(uniform(state.seed, machine, count, 0)) / get(plant.machines.failure_rate, machine)
    gap = jnp.minimum(gap + get(state.fleet.failure_fraction, machine), NEVER // 2)
    whole = jnp.floor(gap)

    def book(state: State) -> State:
        state = state._replace(
            fleet=write(state.fleet, machine, failures=count, failure_fraction=gap - whole)
        )
        return agenda.book(state, machine, state.now + whole.astype(jnp.int32))

    # Always taken: the branch puts the writes after the reads, so that XLA does not copy the arrays.
    return when(gap >= 0, book, state)


def meet_failure(plant: Plant, state: State, machine: Array) -> State:
    entry, count = get(state.fleet.entry, machine), get(state.fleet.failures, machine)

    def repair(state: State) -> State:
        minutes = -jnp.log(uniform(state.seed, machine, count, 2)) * get(plant.menu.repair, entry)
        begin = jnp.maximum(get(state.fleet.free, machine), state.now)
        end = jnp.minimum(begin + jnp.round(jnp.minimum(minutes, NEVER // 2)).astype(jnp.int32), NEVER)
        totals = state.totals._replace(
            busy=state.totals.busy + open_minutes(plant, machine, begin, end),
            repairs=state.totals.repairs + (end - begin),
        )
        state = state._replace(totals=totals, fleet=write(state.fleet, machine, free=end))
        return agenda.book(state, agenda.first_turn(plant) + machine, end)

    strikes = uniform(state.seed, machine, count, 1) < get(plant.menu.strike, entry)
    return book_failure(plant, when(strikes, repair, state), machine)

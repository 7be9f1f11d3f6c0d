"""What open hours, runs, lags, resources and waiting lots mean for a choice. Without them, all are 0."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxfab.sim.arrays import AVOID, NEVER, RUN, FactoryArrays
from jaxfab.sim.dynamics.choice import Choice
from jaxfab.sim.floor.calendars import open_before
from jaxfab.sim.floor.hours import job_times, open_until
from jaxfab.sim.floor.resources import free_from
from jaxfab.sim.state import State
from jaxfab.xla.scalar import get, loop

LAST_CHANCE = 0.75  # typical jobs before closing, after which another job would run into the night


class PlantFeatures(NamedTuple):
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


class PlantChoice(NamedTuple):
    end: Array  # () of the job, alone in its run
    closed_during: Array  # () share of the job that falls in closed hours
    features: PlantFeatures


def plant_choice(arrays: FactoryArrays, state: State, c: Choice) -> PlantChoice:
    plant, own, hours, none = arrays.plant, state.plant, state.turn.hours, jnp.float32(0)
    if not (plant and own and hours):
        return PlantChoice(
            c.now + c.conversion + c.minutes, none, PlantFeatures._make(none for _ in PlantFeatures._fields)
        )
    machine, job = state.turn.machine, arrays.times.typical_job
    first, capacity = get(arrays.machines.first_qualification, machine), get(plant.machines.capacity, machine)
    qualification = first + c.slot
    when_closed = get(plant.qualifications.when_closed, qualification)
    end = job_times(plant.calendars, hours, when_closed, c.conversion, c.minutes).end
    attended = open_before(plant.calendars, hours.calendar, end) - hours.counted
    unattended = (when_closed == RUN) * (c.conversion + c.minutes - attended)
    last_chance = hours.closes - c.now < LAST_CHANCE * job
    night = (when_closed == RUN) * jnp.minimum(hours.reopens - hours.closes, c.minutes)

    def alike(other: Array, sums: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        same = get(plant.qualifications.batch, other) == get(plant.qualifications.batch, qualification)
        step = same * get(arrays.qualifications.step, other)
        return (
            sums[0] + get(state.queues.waiting, step),
            sums[1] + get(state.totals.steps.coming, step),
            jnp.minimum(sums[2], get(state.lots.arrival, get(state.queues.pending, step))),
        )

    stop = first + (capacity > 1) * get(arrays.machines.qualification_count, machine)
    waiting, coming, arrival = loop(first, stop, alike, (jnp.int32(0), jnp.int32(0), jnp.int32(NEVER)))
    lots = jnp.clip(waiting, 1, capacity)
    wait, others = (
        open_until(hours, arrival),
        get(state.totals.stations.idle, get(arrays.machines.station, machine)),
    )
    last_idle, too_late = (
        others <= state.turn.was_idle,
        (c.conversion <= c.slack) & (c.slack < c.conversion + wait),
    )
    worth_waiting = (lots < capacity) & last_idle & ~too_late
    free = free_from(plant, own, qualification, c.conversion)
    scarce = (free > 0) / (1 + 4 * jnp.maximum(-open_until(hours, free), 0) / job)
    features = PlantFeatures(
        unattended=last_chance * unattended / job,
        keep_for_closing=((state.turn.legal > 1) & ~last_chance) * jnp.maximum(night - unattended, 0) / job,
        unbroken=when_closed == AVOID,
        closed_share=1 - get(plant.machines.open_share, machine),
        run_lots=lots - 1,
        run_empty=1 - lots / capacity,
        run_coming=jnp.minimum(coming, capacity - lots) / capacity,
        run_soon=worth_waiting * jnp.maximum(1 - (lots + 1.0) * wait / (c.minutes + 1), 0),
        lag=get(plant.qualifications.lag, qualification) / job / 4,
        needs=free >= 0,
        scarce=scarce,
        scarce_minutes=scarce * (c.conversion + c.minutes) / job,
        awaited=get(plant.lots.successor_count, c.lot),
        ahead=plant.convert_ahead,
    )
    return PlantChoice(end, 1 - (attended + 1) / (end - c.now + 1), features)

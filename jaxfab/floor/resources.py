"""Shared resources. Each has units, and a job takes the one that has been free for longest."""

import jax.numpy as jnp
from jax import Array

from jaxfab.floor.arrays import NEVER, PlantArrays
from jaxfab.floor.hours import JobTimes
from jaxfab.floor.state import PlantState
from jaxfab.xla.scalar import get, loop, pick, put, when, write


def free_from(plant: PlantArrays, state: PlantState, qualification: Array, conversion: Array) -> Array:
    """The minute from which all that the job needs is free, or -1 if it needs nothing."""

    def later(need: Array, minute: Array) -> Array:
        resource = get(plant.needs, need)
        held = _held(plant, resource, conversion)
        return jnp.maximum(minute, jnp.where(held, get(state.resources.free, resource), -1))

    first = get(plant.qualifications.needs, qualification)
    return loop(first, first + get(plant.qualifications.need_count, qualification), later, jnp.int32(-1))


def take(
    plant: PlantArrays, state: PlantState, qualification: Array, conversion: Array, times: JobTimes
) -> PlantState:
    def one(need: Array, state: PlantState) -> PlantState:
        resource = get(plant.needs, need)
        until = jnp.where(get(plant.resources.whole_job, resource) > 0, times.end, times.converted)
        first = get(plant.resources.units, resource)
        taken = first + get(state.resources.unit, resource)

        def hold(state: PlantState) -> PlantState:
            unit_free = put(state.unit_free, taken, until)

            def sooner(unit: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
                free = get(unit_free, first + unit)
                return pick(free < best[0], (free, unit), best)

            count = get(plant.resources.unit_count, resource)
            free, unit = loop(0, count, sooner, (jnp.int32(NEVER), jnp.int32(0)))
            resources = write(state.resources, resource, free=free, unit=unit)
            return state._replace(unit_free=unit_free, resources=resources)

        return when(_held(plant, resource, conversion) & (taken >= 0), hold, state)

    first = get(plant.qualifications.needs, qualification)
    return loop(first, first + get(plant.qualifications.need_count, qualification), one, state)


def _held(plant: PlantArrays, resource: Array, conversion: Array) -> Array:
    return (get(plant.resources.whole_job, resource) > 0) | (conversion > 0)

"""Features that set an option beside the turn's others, and beside the other machines that could take it.

A follower scores each option alone, so without these it cannot tell a dear job from a dear turn.
A job's *loss* is its conversion, plus the time by which the machine is slower than the step's fastest.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxfab.floor.arrays import NEVER, FactoryArrays
from jaxfab.floor.setups import conversion_minutes
from jaxfab.floor.state import State
from jaxfab.floor.timing import fastest, processing
from jaxfab.sim.choice import Choice, describe
from jaxfab.xla.scalar import get, loop, pick

FAR = 30.0  # typical jobs: as good as never
NEXT_JOBS, OTHER_MACHINES = 64, 24  # that are looked at, so that a large turn costs no more


class OptionComparisons(NamedTuple):
    time_per_importance: Array  # of its conversion and processing
    usual_conversion: Array  # to its step
    next_loss: Array  # the least of a job after this one, if this empties its queue
    second_loss: Array  # and the next least
    regret: Array  # the least loss on another machine as that is set up, less the loss here
    lead: Array  # the minutes on the fastest other machine, less those here
    rival_load: Array  # of the machine with that least loss, less this machine's


class TurnComparisons(NamedTuple):
    """Over the turn's legal jobs."""

    least_loss: Array
    mean_loss: Array
    mean_minutes: Array
    mean_importance: Array  # less 1
    lost_share: Array  # by importance
    least_slack: Array  # of those that can be on time
    mean_slack: Array
    most_work_ahead: Array
    steady: Array  # whether the factory has `releases`
    to_the_end: Array  # whether the episode runs until every lot is finished


def _slower(arrays: FactoryArrays, state: State, c: Choice) -> Array:
    return c.minutes - fastest(arrays, state, c.lot, c.step)


def _next_losses(arrays: FactoryArrays, state: State, c: Choice) -> tuple[Array, Array]:
    first = get(arrays.machines.first_qualification, state.turn.machine)
    row = get(arrays.qualifications.conversions, first + c.slot)

    def lesser(k: Array, least: tuple[Array, Array]) -> tuple[Array, Array]:
        other = describe(arrays, state, k)
        loss = get(arrays.conversions, row + other.slot) + _slower(arrays, state, other)
        loss = jnp.where(other.slot == c.slot, NEVER, loss)
        return jnp.minimum(least[0], loss), jnp.minimum(least[1], jnp.maximum(least[0], loss))

    count = (
        (c.waiting == 1)
        * (get(arrays.steps.conversion, c.step) > 0)
        * jnp.minimum(state.turn.legal, NEXT_JOBS)
    )
    least, second = loop(0, count, lesser, (jnp.int32(NEVER), jnp.int32(NEVER)))
    return least * (least < NEVER), second * (second < NEVER)


def _load(arrays: FactoryArrays, state: State, machine: Array) -> Array:
    return get(state.totals.stations.load, get(arrays.machines.station, machine))


def _others(arrays: FactoryArrays, state: State, c: Choice) -> tuple[Array, Array, Array]:
    """The least conversion and processing, its machine, and the least processing; if machines differ."""

    def better(place: Array, best: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        machine, slot = get(arrays.eligible.machine, place), get(arrays.eligible.slot, place)
        minutes = processing(arrays, state, c.lot, get(arrays.machines.first_qualification, machine) + slot)
        minutes = jnp.where(machine == state.turn.machine, NEVER, jnp.minimum(minutes, NEVER))
        whole = minutes + conversion_minutes(arrays, state, machine, slot)
        return *pick(whole < best[0], (whole, machine), best[:2]), jnp.minimum(best[2], minutes)

    first, never = get(arrays.steps.eligible, c.step), jnp.int32(NEVER)
    count = (get(arrays.steps.share_count, c.step) > 1) | (get(arrays.steps.conversion, c.step) > 0)
    count *= jnp.minimum(get(arrays.steps.eligible_count, c.step), OTHER_MACHINES)
    return loop(first, first + count, better, (never, state.turn.machine, never))


def option_comparisons(arrays: FactoryArrays, state: State, c: Choice) -> OptionComparisons:
    job, taken = arrays.times.typical_job, c.conversion + c.minutes
    next_loss, second_loss = _next_losses(arrays, state, c)
    whole, rival, minutes = _others(arrays, state, c)
    return OptionComparisons(
        time_per_importance=jnp.minimum(taken / job / (c.importance + 1e-3), FAR),
        usual_conversion=get(arrays.steps.conversion, c.step) / job,
        next_loss=next_loss / job,
        second_loss=second_loss / job,
        regret=(whole < NEVER) * (whole - taken) / job,
        lead=(minutes < NEVER) * (minutes - c.minutes) / job,
        rival_load=jnp.clip(
            (_load(arrays, state, rival) - _load(arrays, state, state.turn.machine)) / job / 4, -FAR, FAR
        ),
    )


class _Sums(NamedTuple):
    """Over a turn's jobs. The first three are the least or the most."""

    least_loss: Array
    least_slack: Array
    most_work_ahead: Array
    loss: Array
    minutes: Array
    importance: Array
    lost: Array
    slack: Array


def turn_comparisons(arrays: FactoryArrays, state: State) -> TurnComparisons:
    job = arrays.times.typical_job

    def count(k: Array, sums: _Sums) -> _Sums:
        c = describe(arrays, state, k)
        loss = c.conversion + _slower(arrays, state, c)
        spare = jnp.where(c.due < NEVER, jnp.minimum((c.slack - loss) / job, FAR), FAR)
        return _Sums(
            least_loss=jnp.minimum(sums.least_loss, loss / job),
            least_slack=jnp.minimum(sums.least_slack, jnp.where(spare < 0, FAR, spare)),
            most_work_ahead=jnp.maximum(sums.most_work_ahead, c.work_ahead / job),
            loss=sums.loss + loss / job,
            minutes=sums.minutes + c.minutes / job,
            importance=sums.importance + c.importance,
            lost=sums.lost + c.importance * (spare < 0),
            slack=sums.slack + jnp.maximum(spare, 0),
        )

    none, far = _Sums._make(jnp.float32(0) for _ in _Sums._fields), jnp.float32(FAR)
    sums = loop(0, state.turn.legal, count, none._replace(least_loss=far, least_slack=far))
    jobs = jnp.maximum(state.turn.legal, 1)
    return TurnComparisons(
        least_loss=sums.least_loss,
        mean_loss=sums.loss / jobs,
        mean_minutes=sums.minutes / jobs,
        mean_importance=sums.importance / jobs - 1,
        lost_share=sums.lost / (sums.importance + 1e-6),
        least_slack=sums.least_slack / 2,
        mean_slack=sums.slack / jobs / 2,
        most_work_ahead=sums.most_work_ahead,
        steady=jnp.bool_(arrays.releases is not None),
        to_the_end=state.to_the_end,
    )

"""Each station pays for the value that its lots lose while it has them.

A lot's value falls with its slack: while it waits, and during a conversion or a job on a slow machine. A lot
that can no longer be on time goes on losing value, so none is left for ever.
"""

from itertools import pairwise
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfab.env.lot_values import Lots, forecast, lot_values, slack_to_bound, visiting_lots
from jaxfab.env.observation import squashed, stacked
from jaxfab.env.station_reward import stations_of
from jaxfab.floor.arrays import FactoryArrays
from jaxfab.floor.state import State
from jaxfab.policies.programs import program
from jaxfab.policies.weights import Weights
from jaxfab.training.forecast import curves
from jaxfab.training.ppo import Turns
from jaxfab.training.recording import Record, Turn, Visit
from jaxfab.xla.kernel import kernel
from jaxfab.xla.padding import on_host, padded
from jaxfab.xla.scalar import get, loop, put, put_cells, when, write

# How far a delay to one lot spreads, in hindsight.

KNOCK_ON, MOST_DELAYED = 0.65, 6.0  # how much the other lots that a delay reaches count, and up to how many
FOLLOWS_AFTER, FOLLOWS_WITHIN = 0.7, 3.0  # see `_lots_delayed`: a share of a job, and typical jobs


def delay_weights(arrays: FactoryArrays, state: State, record: Record) -> Array:
    """(visits,) how much a delay mattered, in hindsight: 1 if it delayed its own lot and no other."""
    given = record.visits, record.visit_count, state.lots.step, arrays.steps.first, arrays.times.typical_job
    return 1 + KNOCK_ON * (jnp.minimum(kernel(_lots_delayed)(*given), MOST_DELAYED) - 1)


def _lots_delayed(visits: Array, count: Array, lots: Array, steps: Array, job: Array) -> Array:
    """(visits,) how many lots would have finished later, had that job ended later: perturbation analysis.

    A job was held up by its lot's arrival or by the lot before it at its step, whichever came later. Going
    back through the episode, each passes what hangs on it to those two. `lots` and `steps` give only sizes.
    """

    def forward(i: Array, both: tuple[Array, Array]) -> tuple[Array, Array]:
        free, visit = both[0], Visit(*get(visits, i))
        gap = (visit.arrival - get(free, visit.step)) / (FOLLOWS_WITHIN * job)
        by_arrival, then = put(both[1], i, jax.nn.sigmoid(gap)), visit.taken + FOLLOWS_AFTER * visit.minutes
        # Here and below, the branch orders the write after the read, which spares a copy.
        return when(get(by_arrival, i) >= 0, lambda x: put(x, visit.step, then), free), by_arrival

    by_arrival = loop(0, count, forward, (jnp.full(len(steps), -1e9), jnp.zeros(len(visits))))[1]

    def backward(back: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        (of_lot, of_step, delayed), i = carry, count - 1 - back
        visit = Visit(*get(visits, i))
        delayed = put(delayed, i, get(of_lot, visit.lot))
        total, share = get(delayed, i) + get(of_step, visit.step), get(by_arrival, i)

        def pass_on(both: tuple[Array, Array]) -> tuple[Array, Array]:
            return put(both[0], visit.lot, total * share), put(both[1], visit.step, total * (1 - share))

        return *when(total >= 0, pass_on, (of_lot, of_step)), delayed

    return loop(0, count, backward, (jnp.ones(len(lots)), jnp.zeros(len(steps)), jnp.ones(len(visits))))[2]


PIECES = 4  # of a wait, in each of which value is lost at an even rate
MEMORIES = (0.5, 2.0, 8.0)  # typical jobs' time over which the critic sees what the station has lately paid
# It also sees what arrives at the station between these times ahead. The station has little say in that, so
# this hindsight takes luck out of the advantages.
AHEAD = (0.0, 1.0, 3.0, 8.0)
MORE_SEEN = len(MEMORIES) + 2 * (len(AHEAD) - 1) + 2


class JobView(NamedTuple):
    """A job that has just begun, for a user's `reward`. Times are minutes."""

    step: Array  # ()
    last: Array  # () whether it finishes its lot
    slack: Array  # () of its lot after it
    has_due: Array  # ()
    importance: Array  # ()
    waited: Array  # ()
    conversion: Array  # ()
    minutes: Array  # () of processing


class Payment(NamedTuple):
    """How rewards are worked out. Times are typical jobs."""

    discount_jobs: Array  # () over which a reward fades to 1/e
    trace_jobs: Array  # () and an advantage, beside that


class Stations(NamedTuple):
    """Machines that share a step, and so each other's lots, form a station."""

    of_step: Array  # (S,)
    size: Array  # (stations,) machines

    @classmethod
    def of(cls, arrays: FactoryArrays) -> "Stations":
        of_step, of_machine = stations_of(arrays)
        return cls(of_step=on_host(of_step), size=on_host(np.bincount(of_machine)))

    def padded(self, room: int) -> "Stations":
        return self._replace(size=padded(np.asarray(self.size), room, fill=1))


class Gains(NamedTuple):
    waiting: Array  # (PIECES, visits) in each equal part of the wait
    job: Array  # (visits,) when the lot is taken
    brought: Array  # (2, visits) for the critic: the lot's work, and how dear its waiting is, each about 1


def _slacks(arrays: FactoryArrays, state: State, visits: Visit, lots: Lots) -> tuple[Array, Array, Array]:
    """(visits,) minutes on arrival, when the lot was taken, and after its job."""
    to_bound = slack_to_bound(arrays, state, lots, visits.taken)
    waited = visits.arrival_slack - visits.taken_slack
    taken = jnp.where(lots.has_due, visits.taken_slack, to_bound)
    slower = visits.begun * (visits.conversion + visits.minutes - lots.fastest) / arrays.pace
    return taken + waited, taken, jnp.where(lots.has_due, visits.end_slack, taken - slower)


# In a steady factory:
BEHIND, MOST_URGENT = 8.0, 12.0  # typical jobs' time that counts as a little behind; and the most it costs
OVERRUN_SHARE = 0.2  # of its price. A station does not see the waves that it makes by hurrying one step


def _urgency(arrays: FactoryArrays, visits: Visit, lots: Lots, real: Array) -> Array:
    """(visits,) in a steady factory, what a lot's waiting costs beside the mean at its station.

    Lots that are behind cost more. That keeps them evenly spaced, so that no station is flooded and then
    starved. So do long jobs, or the station would gain by putting them off, which the factory does not.
    """

    def station_mean(values: Array) -> Array:
        sums, counts = (
            jax.ops.segment_sum(real * x, visits.station, len(arrays.station_size)) for x in (values, 1.0)
        )
        return (sums / jnp.maximum(counts, 1))[visits.station]

    behind = -visits.spare / (BEHIND * arrays.times.typical_job)
    middle = station_mean(behind)
    for _ in range(2):  # towards the median, which hot lots do not move
        middle += station_mean(jnp.clip(behind - middle, -4, 4))
    urgency = (
        jnp.minimum(jnp.exp(jnp.arcsinh(behind - middle)), MOST_URGENT)
        * (lots.fastest + 1.0)
        * lots.importance**0.5
    )
    return urgency / (station_mean(urgency) + 1e-9)


def gains(arrays: FactoryArrays, state: State, policy: Weights, forecaster: Weights, record: Record) -> Gains:
    """What each visit of the episode that has ended earns its station. The built-in gains are all losses."""
    visits, real = Visit(*record.visits.T), jnp.arange(len(record.visits)) < record.visit_count
    lots = visiting_lots(arrays, state, visits.lot, visits.step)
    arrival, taken, end = _slacks(arrays, state, visits, lots)
    typical = arrays.times.typical_job
    slack = jnp.stack([arrival - 2 * typical, *jnp.linspace(arrival, taken, PIECES + 1), end])
    fitted = curves(forecaster, policy, record.visit_summaries, lots.route)
    view = lot_values(arrays, state, visits.step, lots, slack, forecast(fitted, slack / typical))
    if arrays.releases:
        rate = arrays.objective.flow * _urgency(arrays, visits, lots, real) / arrays.times.typical_route
        view = view._replace(value=rate * (slack - taken))
    value, own_reward = view.value, program(policy, "reward")
    if arrays.waits:
        waited = jnp.linspace(0, visits.taken - visits.arrival, PIECES + 1)
        over = jnp.stack([waited[0] - 2 * typical, *waited, waited[-1] + visits.conversion]) - visits.allowed
        price = arrays.objective.overrun * (OVERRUN_SHARE if arrays.releases else 1)
        value -= price * jax.nn.sigmoid(2 * over / typical)
    if own_value := program(policy, "lot_value"):
        columns = {name: jnp.broadcast_to(x, slack.shape).ravel() for name, x in view._asdict().items()}
        value = own_value({}, columns).reshape(slack.shape)
    elif own_reward:
        value = jnp.zeros_like(value)
    change = jnp.where(real, jnp.diff(value, axis=0), 0)
    brought = jnp.stack([real * lots.fastest / typical, 20 * change[0]])
    change = change[1:] * (1 if arrays.releases else delay_weights(arrays, state, record))
    if own_reward:
        job = JobView(
            step=visits.step,
            last=~lots.goes_on,
            slack=end,
            has_due=lots.has_due,
            importance=lots.importance,
            waited=visits.taken - visits.arrival,
            conversion=visits.conversion,
            minutes=visits.minutes,
        )
        change = change.at[-1].add(jnp.where(real & (visits.begun > 0), own_reward({}, job._asdict()), 0))
    return Gains(waiting=change[:-1], job=change[-1], brought=brought)


MOST_LEVELLING = 30  # times that an episode's gains are scaled up


def levelled(earned: Gains, visits: Array, level: Array) -> Gains:
    """Scaled so that the mean visit loses about `level`, unless that is 0."""
    loss = (jnp.abs(earned.waiting).sum() + jnp.abs(earned.job).sum()) / jnp.maximum(visits, 1)
    scale = jnp.where(level > 0, level / (loss + level / MOST_LEVELLING), 1)
    return Gains(
        waiting=scale * earned.waiting, job=scale * earned.job, brought=earned.brought.at[1].multiply(scale)
    )


def pay(
    arrays: FactoryArrays,
    end: Array,
    earned: Gains,
    stations: Stations,
    payment: Payment,
    record: Record,
    turns: Turns,
    first: Array,
    ticks: int,
) -> tuple[Record, Turns]:
    """Fill in the turns from `first` on, which are those of the episode that ended at the minute `end`."""
    visits, tick = Visit(*record.visits.T), (end + 1) / (ticks - 2)

    # What waiting costs each station, and what lots bring it, summed up to each tick of the episode.
    at = (jnp.linspace(visits.arrival, visits.taken, PIECES + 1) / tick).astype(jnp.int32)
    begins, ends = at[:-1], jnp.maximum(at[1:], at[:-1] + 1)
    rate, table = earned.waiting / (ends - begins), jnp.zeros((len(stations.size), ticks + 1))
    costs = table.at[visits.station, begins + 1].add(rate).at[visits.station, ends + 1].add(-rate).cumsum(1)
    table = jnp.concatenate(
        [costs, *(table.at[visits.station, at[0] + 1].add(x) for x in earned.brought)]
    ).cumsum(1)

    job = arrays.times.typical_job * arrays.pace
    timing = stacked(tick, job, end + 1, payment.discount_jobs, payment.trace_jobs)
    seen, turns = kernel(_fill)(
        record.turns, record.seen, turns, table, stations.size, timing, first, record.turn_count
    )
    paid = jnp.where(visits.turn >= 0, visits.turn, len(turns.reward))
    reward = turns.reward.at[paid].add(earned.job, mode="drop")
    return record._replace(seen=seen), turns._replace(reward=reward)


def _fill(
    recorded: Array,
    seen: Array,
    turns: Turns,
    table: Array,
    sizes: Array,
    timing: Array,
    first: Array,
    stop: Array,
) -> tuple[Array, Turns]:
    """Link each turn to its station's next, and charge it the waiting in between."""
    tick, job, end, discount_jobs, trace_jobs = timing

    def paid(row: Array, minute: Array) -> Array:
        place = jnp.clip(minute, 0, end + tick) / tick
        whole = place.astype(jnp.int32)
        before, after = lax.dynamic_slice(table, (row, whole), (1, 2), allow_negative_indices=False)[0]
        return before + (after - before) * (place - whole)

    def one(number: Array, both: tuple[Array, Turns]) -> tuple[Array, Turns]:
        turn = Turn(*get(recorded, number))
        so_far, machines = paid(turn.station, turn.minute), get(sizes, turn.station)
        lately = ((so_far - paid(turn.station, turn.minute - m * job)) * 100 / m / machines for m in MEMORIES)
        coming = []
        for row in (turn.station + len(sizes), turn.station + 2 * len(sizes)):
            sums = [paid(row, turn.minute + jobs * job) for jobs in AHEAD]
            coming += [
                2 * (b - a) / jobs / machines
                for (a, b), jobs in zip(pairwise(sums), np.diff(AHEAD), strict=True)
            ]
        more = stacked(
            squashed(stacked(*lately, *coming)),
            jnp.exp((turn.minute - end) / job / discount_jobs),
            machines**0.5 / 2,
        )
        critic = put_cells(both[0], number, seen.shape[1] - MORE_SEEN, more)
        # Until another follows, it is the station's last.
        rest = paid(turn.station, end + tick) - so_far
        turns = write(
            both[1],
            number,
            first=turn.first,
            options=turn.options,
            taken=turn.taken,
            following=0,
            reward=rest,
        )

        def link(turns: Turns) -> Turns:
            then = Turn(*get(recorded, turn.previous)).minute
            jobs = (turn.minute - then) / job
            return write(
                turns,
                turn.previous,
                following=number,
                discount=jnp.exp(-jobs / discount_jobs),
                trace=jnp.exp(-jobs / trace_jobs),
                reward=so_far - paid(turn.station, then),
            )

        return critic, when(turn.previous >= 0, link, turns)

    return loop(first, stop, one, (seen, turns))

"""Each station pays for the value that its lots lose while it has them.

A lot's value follows from its slack, through the forecast. It falls while the lot waits, and during a conversion
or a job on a slow machine. A lot that can no longer be on time goes on losing value, so none is left for ever.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfab.env.observation import squashed, stacked
from jaxfab.policies.fast.programs import program
from jaxfab.policies.weights import Weights
from jaxfab.sim.arrays import NEVER, FactoryArrays
from jaxfab.sim.dynamics.episodes import counted
from jaxfab.sim.scoring.figures import finish_times
from jaxfab.sim.state import State
from jaxfab.training.fast.forecast import Examples, Forecast, curves, forecast
from jaxfab.training.fast.recording import Record, Turn, Visit
from jaxfab.training.ppo import Turns
from jaxfab.xla.kernel import kernel
from jaxfab.xla.scalar import get, loop, put, put_at, uniform, when, write

PIECES = 4  # of a wait, in each of which value is lost at an even rate
MEMORIES = (0.5, 2.0, 8.0)  # typical jobs' time over which the critic sees what the station has lately paid
MORE_SEEN = len(MEMORIES) + 2
EXAMPLES = 512  # that a round adds for the forecast


class LotView(NamedTuple):
    """A lot at one step, for a user's `lot_value`. Times are minutes."""

    step: Array  # ()
    slack: Array  # () to spare if it never waited again; below 0 it is late. Without a due time, to the makespan
    has_due: Array  # ()
    importance: Array  # ()
    work_ahead: Array  # () after this step
    chance: Array  # () learned: that it is on time
    product_chance: Array  # () learned: the share on time of its product's lots from this one on
    value: Array  # () the built-in one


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
    k: dict


class Stations(NamedTuple):
    """Machines that share a step, and so each other's lots, form a station."""

    of_step: Array  # (S,)
    size: Array  # (stations,) machines


class _Lots(NamedTuple):
    """The lots of an episode's visits. All are (visits,)."""

    has_due: Array
    importance: Array
    work_ahead: Array  # after the step
    fastest: Array  # minutes at the step
    goes_on: Array
    route: Array  # (visits, ROUTE)
    undated: Array  # added to its slack, which then counts to the bound on the makespan if it has no due time


def _lots(arrays: FactoryArrays, state: State, visits: Visit) -> _Lots:
    steps, job = arrays.steps, arrays.times.typical_job
    following = steps.following[visits.step]
    here, ahead, later = (
        (step > 0) * arrays.times.minutes[state.book.block[visits.lot] + steps.work_column[step]]
        for step in (visits.step, following, steps.following[following])
    )
    has_due = (state.plant.lots.due if state.plant else state.book.due)[visits.lot] < NEVER
    to_bound = (state.totals.makespan_bound - visits.taken / arrays.pace).astype(jnp.int32) - here
    route = steps.to_go[following], ahead / job, (ahead - later) / job, (here - ahead) / job
    return _Lots(
        has_due=has_due,
        importance=state.book.importance[visits.lot],
        work_ahead=ahead,
        fastest=here - ahead,
        goes_on=following > 0,
        route=squashed(jnp.stack(route, -1)),
        undated=jnp.where(has_due, 0, to_bound - visits.taken_slack),
    )


def lot_values(arrays: FactoryArrays, k, visits: Visit, lots: _Lots, fitted: Array, slack: Array) -> LotView:
    """At (points, visits) minutes of `slack`. It follows the factory's objective."""
    job, route, costs = arrays.times.typical_job, arrays.times.typical_route, arrays.objective
    foreseen = forecast(fitted, slack / job)
    chance = (slack >= 0) * jnp.where(lots.goes_on, foreseen.chance, 1)
    # Its expected lateness: a minute's delay counts fully once it is lost, and by half if it has just the
    # slack for the waiting ahead.
    waiting = lots.goes_on * foreseen.waiting * job
    spread = waiting / 2 + job / 20
    lateness = spread * jax.nn.softplus((waiting - slack) / spread)
    fixed = jnp.where(slack < 0, 2 * job - slack, 2 * job / (1 + jnp.abs(slack) / 2 / job))
    lateness += k["fixed"] * (jnp.where(lots.goes_on, fixed, jnp.maximum(-slack, 0)) - lateness)
    own, product = jnp.where(arrays.overtaking, jnp.stack([k["own_any"], k["next_any"]]), jnp.stack([k["own"], k["next"]]))
    dated = costs.late * (own * chance + product * foreseen.product_chance)
    dated -= k["price"] * costs.tardiness * lateness / route * (1 + k['convex'] * lateness / route)
    # A delay to a lot with much work ahead is the likeliest to delay the last.
    spans = jnp.where(~lots.has_due | (costs.makespan > costs.late + costs.tardiness), 1, k['timed'] * costs.makespan)
    haste = k["hold"] * costs.tardiness / 0.08 * costs.late + spans * k["span"] * (lots.work_ahead + lots.fastest) / route
    value = lots.importance * lots.has_due * dated + (haste + k["least"]) * slack / route
    return LotView(
        step=visits.step,
        slack=slack,
        has_due=lots.has_due,
        importance=lots.importance,
        work_ahead=lots.work_ahead,
        chance=jnp.where(lots.has_due, chance, 1),
        product_chance=foreseen.product_chance,
        value=value,
    )


def pay(
    arrays: FactoryArrays,
    state: State,
    weights: tuple[Weights, Weights],
    stations: Stations,
    payment: Payment,
    record: Record,
    turns: Turns,
    first: Array,
    ticks: int,
) -> tuple[Record, Turns]:
    """Fill in the turns of the episode that has ended, from `first` on. `weights` are the policy's and the forecaster's."""
    (policy, forecaster), visits = weights, Visit(*record.visits.T)
    lots, real = _lots(arrays, state, visits), jnp.arange(len(visits.lot)) < record.visit_count
    along = jnp.linspace(0, 1, PIECES + 1)[:, None]
    arrival, taken, end = ((x + lots.undated).astype(jnp.float32) for x in (visits.arrival_slack, visits.taken_slack, visits.end_slack))
    end = jnp.where(lots.has_due, end, taken - visits.begun * (visits.conversion + visits.minutes - lots.fastest) / arrays.pace)
    slack = jnp.concatenate([arrival + (taken - arrival) * along, end[None]])
    view = lot_values(arrays, payment.k | {'timed': state.to_the_end}, visits, lots, curves(forecaster, policy, _summaries(record), lots.route), slack)
    value, own_reward = view.value, program(policy, "reward")
    if own_value := program(policy, "lot_value"):
        columns = {name: jnp.broadcast_to(x, slack.shape).ravel() for name, x in view._asdict().items()}
        value = own_value({}, columns).reshape(slack.shape)
    elif own_reward:
        value = jnp.zeros_like(value)
    change = jnp.where(real, jnp.diff(value, axis=0), 0)
    k = payment.k
    carried = kernel(_carried)(record.visits, record.visit_count, state.lots.step, stations.of_step, stacked(k["soft"] * arrays.times.typical_job, k["damp"]))
    change *= 1 + k["ipa"] * (jnp.minimum(carried, k["cap"]) - 1)
    W = forecast(curves(forecaster, policy, _summaries(record), lots.route), 0.).waiting * lots.goes_on
    change /= 1 + (W * k["absorb"]) ** 2
    earned = change[-1] - payment.k["toll"] * real * visits.conversion / arrays.times.typical_job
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
        earned += jnp.where(real & (visits.begun > 0), own_reward({}, job._asdict()), 0)

    # What waiting costs each station, summed up to each tick of the episode.
    tick = (state.now + 1) / (ticks - 2)
    at = ((visits.arrival + (visits.taken - visits.arrival) * along) / tick).astype(jnp.int32)
    begins, ends = at[:-1], jnp.maximum(at[1:], at[:-1] + 1)
    rate, table = change[:-1] / (ends - begins), jnp.zeros((len(stations.size), ticks + 1))
    table = table.at[visits.station, begins + 1].add(rate).at[visits.station, ends + 1].add(-rate)
    table = table.cumsum(1).cumsum(1)

    job_minutes = arrays.times.typical_job * arrays.pace
    timing = stacked(tick, job_minutes, state.now + 1, payment.discount_jobs, payment.trace_jobs)
    seen, light = kernel(_fill)(record.turns, record.seen, turns._replace(seen=None), table, stations.size, timing, first, record.turn_count)
    paid = jnp.where(real & (visits.turn >= 0), visits.turn, len(light.reward))
    return record._replace(seen=seen), light._replace(reward=light.reward.at[paid].add(earned, mode="drop"))


def _carried(visits: Array, count: Array, lots: Array, steps: Array, given: Array) -> Array:
    soft, damp = given

    def forward(i, both):
        visit = Visit(*get(visits, i))
        shares = put(both[1], i, jax.nn.sigmoid((visit.arrival - get(both[0], visit.step)) / soft))
        return when(get(shares, i) >= 0, lambda x: put(x, visit.step, visit.taken + 0.7 * visit.minutes), both[0]), shares

    shares = loop(0, count, forward, (jnp.full(len(steps), -1e9), jnp.zeros(len(visits))))[1]

    def backward(back, carry):
        i = count - 1 - back
        by_lot, by_step, out = carry
        visit = Visit(*get(visits, i))
        out = put(out, i, get(by_lot, visit.lot))
        total = get(out, i) + get(by_step, visit.step)
        by_lot, by_step = when(total >= 0, lambda x: (put(x[0], visit.lot, total * get(shares, i)), put(x[1], visit.step, damp * total * (1 - get(shares, i)))), (by_lot, by_step))
        return by_lot, by_step, out

    return loop(0, count, backward, (jnp.ones(len(lots)), jnp.zeros(len(steps)), jnp.ones(len(visits))))[2]


def _summaries(record: Record) -> Array:
    return jnp.zeros((len(record.visits), 0)) if record.summaries is None else record.summaries


def _fill(
    recorded: Array, seen: Array, turns: Turns, table: Array, sizes: Array, timing: Array, first: Array, stop: Array
) -> tuple[Array, Turns]:
    """Link each turn to its station's next, and charge it the waiting in between."""
    tick, job, end, discount_jobs, trace_jobs = timing

    def paid(station: Array, minute: Array) -> Array:
        place = jnp.maximum(minute, 0) / tick
        whole = place.astype(jnp.int32)
        before, after = lax.dynamic_slice(table, (station, whole), (1, 2), allow_negative_indices=False)[0]
        return before + (after - before) * (place - whole)

    def one(number: Array, both: tuple[Array, Turns]) -> tuple[Array, Turns]:
        turn = Turn(*get(recorded, number))
        so_far, machines = paid(turn.station, turn.minute), get(sizes, turn.station)
        lately = ((so_far - paid(turn.station, turn.minute - m * job)) * 100 / m / machines for m in MEMORIES)
        more = stacked(squashed(stacked(*lately)), jnp.exp((turn.minute - end) / job / discount_jobs), machines**0.5 / 2)
        corner = number, jnp.int32(seen.shape[1] - MORE_SEEN)
        critic = lax.dynamic_update_slice(both[0], more[None], corner, allow_negative_indices=False)
        # Until another follows, it is the station's last.
        rest = paid(turn.station, end + tick) - so_far
        turns = write(both[1], number, first=turn.first, count=turn.count, taken=turn.taken, following=0, reward=rest)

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


def examples(arrays: FactoryArrays, state: State, record: Record, seed: Array, k) -> Examples:
    """`EXAMPLES` of the episode's visits, drawn at random, with what became of their lots."""
    drawn = (uniform(seed, -2, jnp.arange(EXAMPLES)) * record.visit_count).astype(jnp.int32)
    visits, book, job = Visit(*record.visits[drawn].T), state.book, arrays.times.typical_job
    lots, finish = _lots(arrays, state, visits), finish_times(arrays, state)
    due = state.plant.lots.due if state.plant else book.due
    known, on_time = counted(arrays, state) & (due < NEVER), (state.lots.step == 0) & (finish <= due)
    product = arrays.steps.first[book.step] * known
    shares = kernel(_shares_from_here)(product, due / (k["days"] * job * arrays.pace), on_time, arrays.steps.first, jnp.int32(len(due)))
    waiting = visits.end_slack - (due - finish)[visits.lot] / arrays.pace
    return Examples(
        summary=_summaries(record)[drawn],
        route=lots.route,
        slack=jnp.where(lots.has_due, visits.end_slack / job, 0),
        outcome=Forecast(
            chance=1.0 * on_time[visits.lot],
            product_chance=shares[visits.lot],
            waiting=jnp.where(lots.has_due, jnp.maximum(waiting, 0) / job, 0),
        ),
        goes_on=1.0 * lots.goes_on,
        known=1.0 * known[visits.lot] * (record.visit_count > 0),
    )


def _shares_from_here(product: Array, due: Array, on_time: Array, steps: Array, count: Array) -> Array:
    """(L,) the share on time of each lot and its product's later ones, which fade by the gap in `due`."""

    def earlier(back: Array, both: tuple[Array, Array]) -> tuple[Array, Array]:
        lot = count - 1 - back
        kept, lots, then = get(both[0], get(product, lot))
        fade = jnp.exp(-jnp.abs(then - get(due, lot)))
        sums = put(both[0], get(product, lot), stacked(fade * kept + get(on_time, lot), fade * lots + 1, get(due, lot)))
        kept, lots, _ = get(sums, get(product, lot))
        return sums, put(both[1], lot, kept / lots)

    return loop(0, count, earlier, (jnp.zeros((len(steps), 3)), jnp.zeros_like(due)))[1]

"""How well an episode went: its figures, the one number that ranks it, and the default reward."""

from collections.abc import Iterable
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from jaxfab.floor.arrays import NEVER, FactoryArrays
from jaxfab.floor.events import first_arrival, first_turn
from jaxfab.floor.maintenance import open_minutes
from jaxfab.floor.releases import chance_on_time, class_of, class_rows
from jaxfab.floor.state import GONE, MAINTENANCE, USES, State
from jaxfab.floor.timing import fastest, slack
from jaxfab.floor.totals import CURVE, LotSums, curve_place, lot_sums
from jaxfab.floor.waits import overruns
from jaxfab.model import Factory
from jaxfab.model.calendar import DAY
from jaxfab.xla.scalar import get

# An episode's figures.


class _Figures(NamedTuple):
    lots: Array  # ()
    completion_rate: Array  # ()
    tardiness: Array  # () minutes, summed over lots
    conversions: Array  # ()
    idle: Array  # () machine minutes
    makespan: Array  # ()
    weighted_late: Array  # () the importance of the lots that are not on time
    weighted_tardiness: Array  # () minutes times importance


@jax.tree_util.register_pytree_with_keys_class
class Figures(_Figures):
    """The last four are no items of the tuple, so that it still unpacks into eight. `_asdict` has all."""

    cycle_time: Array  # () mean minutes from release to finish, of the lots that finished
    throughput: Array  # () lots finished a day
    wip: Array  # () the mean number of lots in process
    overruns: Array  # () waits that were longer than their limit

    def __new__(cls, *items: Array, **named: Array) -> Self:
        more = {name: named.pop(name, None) for name in cls._names()[len(cls._fields) :]}
        figures = super().__new__(cls, *items, **named)
        vars(figures).update(more)
        return figures

    @classmethod
    def _names(cls) -> tuple[str, ...]:
        return FIGURES

    def _asdict(self) -> dict[str, Array]:  # type: ignore[override]
        return {name: getattr(self, name) for name in FIGURES}

    def _replace(self, /, **changes: Array) -> Self:  # type: ignore[override]
        return type(self)(**{name: getattr(self, name) for name in self._names()} | changes)

    def tree_flatten_with_keys(self) -> tuple[list[tuple[object, Array]], None]:
        return [(jax.tree_util.GetAttrKey(name), getattr(self, name)) for name in self._names()], None

    @classmethod
    def tree_unflatten(cls, _: None, leaves: Iterable[Array]) -> Self:
        return cls(**dict(zip(cls._names(), leaves, strict=True)))


FIGURES: tuple[str, ...] = (*Figures._fields, *Figures.__annotations__)


@jax.tree_util.register_pytree_with_keys_class
class EpisodeFigures(Figures):
    """Those of an environment's state."""

    ended: Array  # () until then, the others are guesses

    @classmethod
    def _names(cls) -> tuple[str, ...]:
        return *FIGURES, "ended"


class Detail(NamedTuple):
    classes: Array  # (classes, LotSums)
    machines: Array  # (M, USES + 1) minutes in each use, booked maintenance included, and all that were open
    wip: Array  # (CURVE,) lots in process
    waiting: Array  # (S,) lots, at the end


class Outcome(NamedTuple):
    figures: Figures
    detail: Detail
    flow: Array  # () minutes in process for each lot that came
    left: Array  # () in a steady factory: minutes of their routes that lots have left, likewise
    at_risk: Array  # () and the importance of those that are not yet due, times their chance of being late
    jobs: Array  # ()
    turns: Array  # () with those passed over
    decisions: Array  # () turns that reached the policy
    unfinished: Array  # () lots whose last job has not begun
    overflow: Array  # ()
    makespan_bound: Array  # () a rough lower bound on the makespan
    to_the_end: Array  # () whether it was to run until every lot was finished
    floor: State | None = None  # as it ended, if the episode went on from one


def finish_times(arrays: FactoryArrays, state: State) -> Array:
    """(L,) when each lot finishes; an unfinished one goes on from the horizon, on the fastest machines."""
    arrival = state.lots.arrival
    if state.chance:
        arrival = jnp.where(
            state.chance.lag >= 0, state.events.minute[first_arrival(arrays) : first_turn(arrays)], arrival
        )
    return _without_waiting(arrays, state, arrival, arrays.horizon)


def _without_waiting(arrays: FactoryArrays, state: State, arrival: Array, minute: Array) -> Array:
    """(L,) when each lot finishes, if it goes on from that minute."""
    step = state.lots.step
    ahead = arrays.times.minutes[state.book.block + arrays.steps.work_column[step]]
    if arrays.lags:
        ahead += arrays.lags.ahead[step]
    return jnp.where(step == 0, arrival, jnp.maximum(arrival, minute) + ahead)


def _present(state: State) -> Array:
    """(L,) the lots that are in no running sum."""
    return state.chance.lag != GONE if state.chance else state.book.step > 0


def _sums(arrays: FactoryArrays, state: State) -> Array:
    """(L, LotSums)"""
    book, finish = state.book, finish_times(arrays, state)
    sums = lot_sums(arrays, state, book.release, book.due, book.importance, finish, state.lots.step == 0)
    return jnp.where(_present(state)[:, None], jnp.stack(sums, 1), 0)


def _gone(state: State) -> Array:
    """(classes, LotSums)"""
    return (
        state.releases.sums.reshape(-1, len(LotSums._fields))
        if state.releases
        else jnp.zeros((1, len(LotSums._fields)))
    )


def _open_minutes(arrays: FactoryArrays, state: State) -> Array:
    """(M,) outside booked maintenance."""
    machines = jnp.arange(len(arrays.machines.first_qualification), dtype=jnp.int32)
    begin = jnp.where(machines < arrays.machine_count, jnp.maximum(state.machines.available, 0), NEVER)
    return jax.vmap(lambda machine, begin: open_minutes(arrays, machine, begin, arrays.horizon))(
        machines, begin
    )


def _makespan(state: State, each: LotSums, finish: Array) -> Array:
    last = jnp.where(each.counted > 0, finish, 0).max()
    return jnp.maximum(last, state.releases.last_finish) if state.releases else last


def figures(arrays: FactoryArrays, state: State) -> Figures:
    """The figures of an episode that has ended."""
    each = _sums(arrays, state)
    sums = LotSums(*each.sum(0) + _gone(state).sum(0))
    makespan = _makespan(state, LotSums(*each.T), finish_times(arrays, state))
    span = jnp.maximum(jnp.where(state.to_the_end, makespan, arrays.horizon) - arrays.warm_up, 1)
    used = state.totals.minutes.reshape(-1, len(USES)).sum(1)
    return Figures(
        lots=sums.counted.astype(jnp.int32),
        completion_rate=jnp.where(sums.counted > 0, sums.on_time / jnp.maximum(sums.counted, 1), 1),
        tardiness=sums.tardiness,
        conversions=state.totals.conversions,
        idle=(_open_minutes(arrays, state) - used).sum(dtype=jnp.float32),
        makespan=makespan,
        weighted_late=sums.weighted_late,
        weighted_tardiness=sums.weighted_tardiness,
        cycle_time=sums.cycle_time / jnp.maximum(sums.finished, 1),
        throughput=sums.finished * DAY / span,
        wip=sums.stay / span,
        overruns=overruns(arrays, state),
    )


class Cost(NamedTuple):
    """What an episode has come to so far. At its end, these are its figures."""

    makespan: Array  # () minutes
    tardiness: Array  # () minutes times importance
    late_lots: Array  # () their importance


def cost_so_far(arrays: FactoryArrays, state: State) -> Cost:
    """If no lot waited from now on. With chance it goes by expected times, so it gives no draw away."""
    book, known = state.book, _without_waiting(arrays, state, state.lots.arrival, state.now)
    finish = jnp.where(state.done, finish_times(arrays, state), known)
    finishes = (state.lots.step == 0) | ~state.done
    each = lot_sums(arrays, state, book.release, book.due, book.importance, finish, finishes)
    each, gone = LotSums._make(_present(state) * x for x in each), LotSums(*_gone(state).sum(0))
    return Cost(
        makespan=jnp.float32(_makespan(state, each, finish)),
        tardiness=each.weighted_tardiness.sum() + gone.weighted_tardiness,
        late_lots=each.weighted_late.sum() + gone.weighted_late,
    )


def detail(arrays: FactoryArrays, state: State) -> Detail:
    book, present = state.book, _present(state)
    classes = jax.ops.segment_sum(
        _sums(arrays, state), class_of(arrays, book.row, book.step), class_rows(arrays)
    )
    flow = state.releases.flow if state.releases else jnp.zeros(CURVE + 1, jnp.int32)
    flow = flow.at[curve_place(arrays, book.release)].add(present)
    flow = flow.at[curve_place(arrays, finish_times(arrays, state))].add(-1 * present)
    whole, used = (
        _open_minutes(arrays._replace(windows=None), state),
        state.totals.minutes.reshape(-1, len(USES)),
    )
    return Detail(
        classes=classes + _gone(state),
        machines=jnp.column_stack([used.at[:, MAINTENANCE].add(whole - _open_minutes(arrays, state)), whole]),
        wip=jnp.cumsum(flow)[:-1],
        waiting=state.queues.waiting,
    )


def _left_behind(arrays: FactoryArrays, state: State) -> tuple[Array, Array]:
    """Without these, a short episode would reward finishing the last steps and starving the first."""
    if not arrays.releases:
        return jnp.float32(0), jnp.float32(0)
    book, going = state.book, _present(state) & (state.lots.step > 0)
    left = (finish_times(arrays, state) - arrays.horizon) * going
    chance = chance_on_time(arrays, state, (book.due - arrays.horizon) / arrays.pace - left, left)
    waited_for = going & (book.due > arrays.horizon) & (book.due < NEVER)
    return left.sum(dtype=jnp.float32), (waited_for * book.importance * (1 - chance)).sum()


def outcome(arrays: FactoryArrays, state: State, decisions: Array) -> Outcome:
    found = figures(arrays, state)
    span = jnp.maximum(jnp.where(state.to_the_end, found.makespan, arrays.horizon) - arrays.warm_up, 1)
    if releases := arrays.releases:
        came = span * jnp.where(releases.every > 0, releases.demand / releases.every, 0).sum()
    else:
        came = (_present(state) & (state.to_the_end | (state.book.release < arrays.horizon))).sum()
    left, at_risk = _left_behind(arrays, state)
    return Outcome(
        figures=found,
        detail=detail(arrays, state),
        flow=found.wip * span / jnp.maximum(came, 1),
        left=left / jnp.maximum(came, 1),
        at_risk=at_risk,
        jobs=state.totals.jobs,
        turns=state.totals.turns,
        decisions=decisions,
        unfinished=state.totals.lots_left,
        overflow=state.overflow,
        makespan_bound=state.totals.makespan_bound,
        to_the_end=state.to_the_end,
    )


def stuck(state: State) -> Array:
    """Whether a book that was to run to its end has ended with lots that no machine can take."""
    return state.done & state.to_the_end & (state.totals.lots_left > 0)


# One number for how good an episode was, to rank rollouts and to pick the best policy.
#
# The factory's objective says which figure comes first. The others count a little, so that no lot is left for
# ever to save another.

TARDINESS = 0.04  # share of late lots that is worth one typical lot's work of tardiness per lot
WEIGHTS = {
    "late-lots": {"late": 1.0, "tardiness": TARDINESS, "makespan": 0.25, "flow": 0.0},
    "tardiness": {"late": 0.02, "tardiness": 0.5, "makespan": 0.02, "flow": 0.0},
    "makespan": {"late": 0.02, "tardiness": 0.002, "makespan": 1.0, "flow": 0.0},
    "cycle-time": {"late": 0.02, "tardiness": 0.002, "makespan": 0.002, "flow": 0.25},
}
OVERRUN = 2.0  # for each overrun per lot, whatever the objective
STEADY_OVERRUN = 0.25  # in place of that, for the share of a steady factory's limits that are overrun


def objective_weights(factory: Factory, steady: bool) -> dict[str, float]:
    """The fields of `Objective`. In a `steady` factory, today's work in process is next month's late lots."""
    weights = WEIGHTS[factory.objective] | {"overrun": OVERRUN, "left": 0}
    if steady:
        limits = sum(bool(step.wait_limit) for step in factory.steps) / len(factory.route_of)
        weights |= {"flow": WEIGHTS["cycle-time"]["flow"], "overrun": STEADY_OVERRUN / max(limits, 1)}
    return weights


def objective(arrays: FactoryArrays, played: Outcome) -> Array:
    """Higher is better, and 1 is the most. For JAX or NumPy arrays, of one episode or of many."""
    figures, weights = played.figures, arrays.objective
    lots = figures.lots + 1e-9
    cost = weights.late * (figures.weighted_late + played.at_risk) / lots
    cost += weights.tardiness * figures.weighted_tardiness / lots / (arrays.times.typical_route * arrays.pace)
    # A drawn episode has no last lot, so its makespan counts only where nothing comes before it.
    timed = played.to_the_end | (weights.makespan > weights.late + weights.tardiness)
    cost += timed * weights.makespan * figures.makespan / (played.makespan_bound * arrays.pace + 1)
    cost += (weights.flow * played.flow + weights.left * played.left) / (
        arrays.times.typical_route * arrays.pace
    )
    cost += weights.overrun * figures.overruns / (figures.lots + 1)
    # Such a floor ends early, and so does one that outgrows its room.
    cut = (played.to_the_end & (played.unfinished > 0)) | (played.overflow & bool(arrays.releases))
    return 1 - cost - cut


# The default method's reward: lots finished on time, and credit for each job on the way there.


class Credits(NamedTuple):
    """What a typical lot earns over its whole route, beside 1 for finishing on time."""

    feasible: float | Array = 2.5  # while it can still be on time
    late: float | Array = 1.8  # once it cannot, so that it is not left for ever


def job_reward(arrays: FactoryArrays, state: State, credits: Credits = Credits()) -> Array:  # noqa: B008
    """For the job that the last action started; 0 if it waited."""
    job = state.started
    following, due = get(arrays.steps.following, job.step), get(state.book.due, job.lot)
    feasible = slack(arrays, state, job.lot, following, job.ready) >= 0
    # Where only the makespan can gain, a long job is worth more than a short one.
    worth = jnp.where(due < NEVER, arrays.times.typical_job, fastest(arrays, state, job.lot, job.step))
    credit = worth / arrays.times.typical_route * jnp.where(feasible, credits.feasible, credits.late)
    on_time = feasible & (following == 0) & (due < NEVER) & (not arrays.chance)  # or else: see `ChanceState`
    return jnp.where(job.lot > 0, (credit + on_time) * get(state.book.importance, job.lot), 0).astype(
        jnp.float32
    )

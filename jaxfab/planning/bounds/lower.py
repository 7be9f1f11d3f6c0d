"""Lower bounds on late lots, tardiness and makespan, from each lot's route and each bottleneck's capacity."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxfab.factory.checking.verdict import Bounds
from jaxfab.factory.model import Factory, Lot
from jaxfab.planning.bounds.bottlenecks import Bottleneck, Bottlenecks
from jaxfab.planning.bounds.workload import Workload
from jaxfab.sim.arrays import NEVER, FactoryArrays, LotArrays
from jaxfab.sim.floor.timing import lateness

STARTS, ENDS = 6, 24  # of the stretches of time in which a bottleneck's load is looked at
MOST_CELLS = 60_000  # of the linear program
MOST_WHOLE = 64  # lots, up to which none may be partly on time
MOST_LEVELS = 10  # of importance
MOST_URGENT = 4  # sets of the lots that are due first


class Overload(NamedTuple):
    """A stretch of a bottleneck's time that cannot hold these lots' work, if all are to be on time."""

    lots: np.ndarray  # (n,) rows
    work: np.ndarray  # (n,) minutes
    excess: float  # minutes


def lower_bounds(factory: Factory, lots: Sequence[Lot], arrays: FactoryArrays, book: LotArrays) -> Bounds:
    """`arrays` and `book` are those of `given_book(factory, lots)`."""
    workload = Workload(factory, lots, arrays, book)
    bottlenecks = list(Bottlenecks(workload))
    importance = np.array([lot.importance for lot in lots] or [0], float)[np.asarray(book.row)]
    due, real = np.asarray(book.due, np.int64), np.asarray(book.step) > 0
    late = np.asarray(lateness(workload.earliest_finish, due)) * real  # type: ignore[arg-type]
    contested = real & (due < NEVER) & (late == 0)
    overloads = _worst([x for bottleneck in bottlenecks for x in _overloads(bottleneck, contested)])
    late_lots = weighted_late = int((late > 0).sum()) + _least_loss(overloads, np.ones(len(due)))
    if np.any(importance[real] != 1):
        weighted_late = importance @ (late > 0) + _least_loss(overloads, importance)
    tardiness = [importance @ late, *(_tardiness(bottleneck, due, importance) for bottleneck in bottlenecks)]
    makespans = [_makespan(bottleneck, workload.onward) for bottleneck in bottlenecks]
    return Bounds(
        late_lots=int(late_lots),
        weighted_late=round(float(weighted_late), 9),
        weighted_tardiness=round(float(max(weighted_late, *tardiness)), 9),
        makespan=int(max([workload.earliest_finish[real].max(initial=0), *makespans])),
    )


def _makespan(bottleneck: Bottleneck, onward: np.ndarray) -> float:
    """The jobs that cannot begin before some minute must all be done, and the last lot then finished."""
    jobs, supply = bottleneck.jobs, bottleneck.supply
    order = np.argsort(-jobs.head, kind="stable")
    work, tail = np.cumsum(jobs.work[order]), np.minimum.accumulate((jobs.tail + onward[jobs.lot])[order])
    everything = supply.done_by(bottleneck.opening, work[-1] + bottleneck.overhead) + tail[-1]
    return float(max(everything, (supply.done_by(jobs.head[order], work) + tail).max()))


def _tardiness(bottleneck: Bottleneck, due: np.ndarray, importance: np.ndarray) -> float:
    """The k-th lot to leave has waited for the k shortest at least, and at best has the k-th due time."""
    jobs = bottleneck.jobs
    lots, row = np.unique(jobs.lot, return_inverse=True)
    work, tail = np.bincount(row, jobs.work), np.full(len(lots), NEVER)
    np.minimum.at(tail, row, jobs.tail)
    targets, total, below = due[lots] - tail, 0.0, 0.0
    # Importance is cut into layers, and each is an unweighted problem for the lots that reach it.
    for level in _few(importance[lots][importance[lots] > 0], MOST_LEVELS):
        some = np.flatnonzero((importance[lots] >= level) & (due[lots] < NEVER))
        some = some[np.argsort(targets[some], kind="stable")]
        start, layer = jobs.head.min(), 0.0
        # Short lots that are due late would stand in for long ones, so the most urgent are also tried alone.
        overdue = bottleneck.supply.done_by(start, np.cumsum(work[some])) - targets[some]
        for count in {len(some), *(np.argsort(-overdue)[:MOST_URGENT] + 1)}:
            ends = bottleneck.supply.done_by(start, np.cumsum(np.sort(work[some[:count]])))
            layer = max(layer, np.maximum(ends - targets[some[:count]], 0).sum())
        total += (level - below) * layer
        below = level
    return total


def _overloads(bottleneck: Bottleneck, contested: np.ndarray) -> Iterator[Overload]:
    jobs = bottleneck.jobs
    deadline = jobs.deadline
    order = np.argsort(deadline, kind="stable")
    order = order[contested[jobs.lot[order]]]
    for start in _few(jobs.head[order], STARTS):
        some = order[jobs.head[order] >= start]
        room = bottleneck.supply.until(deadline[some]) - bottleneck.supply.until(start)
        excess = np.cumsum(jobs.work[some]) - np.maximum(room, 0)
        over = np.flatnonzero(excess > 0.01)
        for part in np.array_split(over, min(len(over), ENDS)) if len(over) else ():
            last = part[np.argmax(excess[part])]
            lots, row = np.unique(jobs.lot[some[: last + 1]], return_inverse=True)
            yield Overload(lots, np.bincount(row, jobs.work[some[: last + 1]]), excess[last] - 1e-3)


def _worst(overloads: list[Overload]) -> list[Overload]:
    """Those that cost the most lots, as far as a small linear program holds them."""
    overloads.sort(key=lambda overload: -overload.excess / overload.work.mean())
    return overloads[: max(1, int(np.searchsorted(np.cumsum([len(x.lots) for x in overloads]), MOST_CELLS)))]


def _least_loss(overloads: Sequence[Overload], worth: np.ndarray) -> float:
    """The least worth of lots that must be late, so that the others fit in every stretch."""
    if not overloads:
        return 0
    from scipy import optimize, sparse  # slow to import, and most books need neither

    lots, columns = np.unique(np.concatenate([x.lots for x in overloads]), return_inverse=True)
    rows = np.repeat(np.arange(len(overloads)), [len(x.lots) for x in overloads])
    work = sparse.csr_array((np.concatenate([x.work for x in overloads]), (rows, columns)))
    whole = len(lots) <= MOST_WHOLE
    found = optimize.milp(
        worth[lots],
        integrality=np.full(len(lots), whole),
        bounds=optimize.Bounds(0, 1),
        constraints=optimize.LinearConstraint(work, lb=[x.excess for x in overloads]),
        options={"node_limit": 50, "presolve": False},
    )
    loss = found.mip_dual_bound if whole else found.fun
    if loss is None or not math.isfinite(loss):
        return 0
    # Any loss is a multiple of what divides every lot's worth.
    thousandths = np.round(worth[lots] * 1000)
    if np.allclose(thousandths, worth[lots] * 1000, rtol=0, atol=1e-6) and thousandths.any():
        unit = np.gcd.reduce(thousandths.astype(np.int64)) / 1000
        return float(math.ceil(loss / unit - 1e-3) * unit)
    return float(max(loss * (1 - 1e-6), 0))


def _few(values: np.ndarray, most: int) -> np.ndarray:
    """Distinct values, evenly picked and with the least among them."""
    distinct = np.unique(values)
    return distinct[:: -(-len(distinct) // most) or 1]

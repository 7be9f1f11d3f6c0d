"""What a chain steers by while it works on one figure, and how hot it runs."""

from typing import NamedTuple

import numpy as np

from jaxfab.planning.search.incumbent import Score
from jaxfab.planning.search.local.encoding import EncodedBook
from jaxfab.planning.search.local.problem import TINY
from jaxfab.planning.search.local.timetable import Prices, Totals
from jaxfab.sim.arrays import NEVER
from jaxfab.sim.encoding.padding import on_host


class Temperatures(NamedTuple):
    """In mean jobs."""

    hot: float
    cold: float


class Leaning(NamedTuple):
    """Chains differ, since no one set of prices suits every plant."""

    late: float  # mean jobs that a late lot costs at once
    nearness: float  # mean jobs of lateness, after which the lot counts as given up
    given_up: float  # of a minute beyond that
    busy: float  # of a machine's minute beside a minute of makespan


TEMPERATURES = {
    "weighted_late": Temperatures(hot=1.5, cold=0.03),
    "weighted_tardiness": Temperatures(hot=0.4, cold=0.008),
    "makespan": Temperatures(hot=0.25, cold=0.035),
    "conversions": Temperatures(hot=0.1, cold=0.03),
    "upheaval": Temperatures(hot=0.1, cold=0.01),
}
STEADY = 0.1  # share of the heat, where a previous plan is to stay recognisable
LEAST_MOVE = 0.1  # mean jobs that it costs to move a job from its place in that plan
LEANINGS = (
    Leaning(late=0.3, nearness=12, given_up=0.1, busy=0.7),
    Leaning(late=2.0, nearness=1, given_up=0.01, busy=0.15),
)
BUSY_BESIDE_LATENESS = 0.1  # a shorter conversion gains no lot anything at once, but leaves room
BUSY_AT_THE_END = 0.3  # share of its price beside the makespan
BUSY_ON_TWINS = 4  # times as much: there only conversions can change it
LEAST_PRESSURE = 0.3  # lots
STRETCH = 2.0  # temperatures by which the target lies below the best makespan
PENALTY_GROWTH = 1.3


def pressure(book: EncodedBook, figure: str, best: Score) -> float:
    """A factor on the temperature. A minute's delay costs a minute of tardiness for each late lot."""
    share = STEADY if book.steady and book.count > TINY and figure != "upheaval" else 1
    if figure != "weighted_tardiness":
        return share
    return share * max(best.weighted_late / book.mean_importance, LEAST_PRESSURE)


class Pricing:
    """A figure that ranks before the one at work is held by a penalty. That rises while the chain is worse
    in it than the best schedule, and falls while it is not: the way to a better one often leads through such.
    """

    def __init__(self, book: EncodedBook, figure: str, held: list[str], leaning: Leaning) -> None:
        self._book, self._figure, self._leaning = book, figure, leaning
        self._penalties = dict.fromkeys(held, 1.0)

    def prices(self, best: Score, job: float, temperature: float, progress: float) -> Prices:
        """`job` is the mean job's minutes, and `progress` the share of the cycle that is done."""
        book, leaning, held = self._book, self._leaning, self._penalties
        late, tardiness = 0.2 * job * held.get("weighted_late", 0), held.get("weighted_tardiness", 0)
        overrun, target = held.get("makespan", 0), float(best.makespan)
        near, nearness, busy, conversion = 0.0, float(NEVER), BUSY_BESIDE_LATENESS, 0.0
        upheaval = LEAST_MOVE * job
        if self._figure == "weighted_late":
            late, near, nearness = leaning.late * job, 1, leaning.nearness * job
            tardiness += leaning.given_up
        elif self._figure == "weighted_tardiness":
            markup = float(book.problem.markup)
            tardiness = 1
            upheaval = (
                max(best.weighted_tardiness / book.mean_importance / (1 / markup + best.upheaval), 1)
                if markup
                else 0
            )
        elif self._figure == "makespan":
            overrun, target = 1, target - 1 - STRETCH * temperature
            busy = leaning.busy * BUSY_AT_THE_END**progress * (BUSY_ON_TWINS if book.pooled else 1)
        elif self._figure == "upheaval":
            busy, upheaval = 0, 0.3 * job
        else:
            busy, conversion = 0, 0.2 * job
        slopes = [(near + tardiness) * book.least_importance if book.dated else 0, overrun]
        cells = {
            "late": late,
            "near": near,
            "nearness": nearness,
            "tardiness": tardiness,
            "overrun": overrun,
            "target": target if overrun and not best.unfinished else NEVER,
            "busy": busy * book.pace,
            "upheaval": upheaval,
            "conversion": conversion,
            "stuck": 1000 * job * max([1, *held.values()]),
            "delay": 0 if book.pooled else min(filter(None, slopes), default=0),
        }
        return Prices(**{name: on_host(cell, np.float32) for name, cell in cells.items()})

    def update(self, best: Score, chain: Totals) -> None:
        figures = {
            "weighted_late": chain.late * self._book.mean_importance,
            "weighted_tardiness": chain.tardiness * self._book.mean_importance,
            "makespan": chain.makespan,
        }
        for name, penalty in self._penalties.items():
            worse = figures[name] > getattr(best, name) * (1 + 1e-5)
            self._penalties[name] = min(max(penalty * PENALTY_GROWTH ** (1 if worse else -1), 0.01), 1000)

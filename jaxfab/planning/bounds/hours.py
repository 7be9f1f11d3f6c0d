"""A machine's calendar for many jobs at once, and the minutes that machines offer together."""

from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from jaxfab.factory.checking.timing import windows_between
from jaxfab.factory.model import Maintenance
from jaxfab.factory.model.calendar import Calendar
from jaxfab.factory.model.limits import CLOCK
from jaxfab.sim.arrays import NEVER

MOST_WINDOWS = 500  # of one machine's maintenance or calendar. To leave out the later only weakens a bound
MOST_STRETCHES = 16  # that are tried for a job which must fit in one


class Hours:
    """What `Calendar` does, for arrays of minutes. Past its last stretch it is open, which is never later."""

    def __init__(self, calendar: Calendar) -> None:
        self._opens = np.array([*calendar.opens, CLOCK])
        self._closes = np.array([*calendar.closes, 1 << 60])
        self._before = np.array(calendar.before)

    def next_open(self, minute: np.ndarray) -> np.ndarray:
        return np.maximum(minute, self._opens[self._stretch(minute)])

    def advance(self, minute: np.ndarray, work: np.ndarray) -> np.ndarray:
        return np.where(work > 0, self._minute(self._open_before(minute) + work, "left"), minute)

    def retreat(self, minute: np.ndarray, work: np.ndarray) -> np.ndarray:
        """The last minute from which `work` open minutes end by `minute`."""
        return np.where(work > 0, self._minute(self._open_before(minute) - work, "right"), minute)

    def first_fit(self, minute: np.ndarray, length: np.ndarray) -> np.ndarray:
        """No stretch holds `length` minutes from an earlier beginning."""
        for _ in range(MOST_STRETCHES):
            minute = self.next_open(minute)
            closes = self._closes[self._stretch(minute)]
            minute = np.where(minute + length > closes, closes, minute)
        return minute

    def _stretch(self, minute: np.ndarray) -> np.ndarray:
        return np.searchsorted(self._closes, minute, "right")

    def _open_before(self, minute: np.ndarray) -> np.ndarray:
        k = self._stretch(minute)
        return self._before[k] + np.maximum(minute - self._opens[k], 0)

    def _minute(self, total: np.ndarray, side: str) -> np.ndarray:
        k = np.maximum(np.searchsorted(self._before, total, side) - 1, 0)  # type: ignore[call-overload]
        return self._opens[k] + total - self._before[k]


class Supply(NamedTuple):
    """Minutes of work that can be done, as time goes by."""

    minutes: np.ndarray  # (points,) at which a machine opens or closes
    offered: np.ndarray  # (points,) until then

    def until(self, minute: np.ndarray | float) -> np.ndarray:
        return np.interp(minute, self.minutes, self.offered)

    def done_by(self, start: np.ndarray | float, work: np.ndarray | float) -> np.ndarray:
        """The first minute by which work that begins at `start` can be done."""
        needed = self.until(start) + work - 1e-4  # so that rounding never makes it later
        point = np.clip(np.searchsorted(self.offered, needed), 1, len(self.offered) - 1)
        rate = np.diff(self.offered)[point - 1] / np.diff(self.minutes)[point - 1]
        rest = (needed - self.offered[point - 1]) / np.maximum(rate, 1)
        return np.maximum(np.ceil(self.minutes[point - 1] + rest), start)


def openings(
    calendar: Calendar, available: int, maintenance: Sequence[Maintenance], overrun: int
) -> np.ndarray:
    """(2, changes): the minutes at which a machine can begin to work, with 1, or must stop, with -1.

    It may go on for `overrun` minutes after each closing.
    """
    stretches = calendar.stretches[: MOST_WINDOWS + 1]
    if len(stretches) > MOST_WINDOWS:
        stretches[-1] = stretches[-1][0], CLOCK
    stretches = Calendar((opens, closes + overrun) for opens, closes in stretches).stretches
    available = max(available, 0)
    # Windows that join up could be endless to walk through.
    until = min([NEVER, *(row.start + MOST_WINDOWS * row.every for row in maintenance if row.every)])
    stops = [(0, available), *islice(windows_between(maintenance, available, until), MOST_WINDOWS)]
    signs = np.r_[np.tile([1, -1], len(stretches)), np.tile([-1, 1], len(stops))]
    minutes, level = _levels(np.array([*stretches, *stops]).ravel(), signs)
    return np.stack([minutes, np.diff(np.maximum(level, 0), prepend=0)])


def supply(machines: Sequence[np.ndarray], most: int) -> Supply:
    """Of machines with these `openings`, if at most so many of them can work at once."""
    minutes, level = _levels(*np.concatenate([*machines, np.array([[0, 4 * NEVER], [0, 0]])], axis=1))
    return Supply(minutes, np.r_[0, np.cumsum(np.minimum(level, most)[:-1] * np.diff(minutes))])


def _levels(times: np.ndarray, signs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    minutes, point = np.unique(times, return_inverse=True)
    return minutes, np.cumsum(np.bincount(point, signs)).astype(np.int64)

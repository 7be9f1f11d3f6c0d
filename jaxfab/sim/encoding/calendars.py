"""A factory's calendars as arrays, with an index into each."""

from collections.abc import Sequence

import numpy as np

from jaxfab.factory.model.calendar import ALWAYS_OPEN, Calendar
from jaxfab.factory.model.limits import CLOCK
from jaxfab.sim.arrays import NEVER, PAGES, Calendars
from jaxfab.sim.encoding.padding import on_host, padded, rounded


def encode_calendars(own: Sequence[Calendar], bucketed: bool = True) -> tuple[Calendars, list[int]]:
    """The distinct calendars among `own`, and the number of each of `own`."""
    numbers = {calendar: number for number, calendar in enumerate(dict.fromkeys([ALWAYS_OPEN, *own]))}
    last = max((c.closes[-1] for c in numbers if c is not ALWAYS_OPEN and c.closes), default=0)
    bits = (last // PAGES).bit_length()
    pages = np.arange(PAGES) << bits
    opens, closes, before, by_minute, by_count = [], [], [], [], []
    first = 0
    for calendar in numbers:
        # A last row that never opens and never closes stops every search.
        opens.append(np.array([*calendar.opens, NEVER]))
        closes.append(np.append(np.minimum(calendar.closes, NEVER), CLOCK))
        through = np.cumsum(closes[-1] - opens[-1])
        before.append(through - (closes[-1] - opens[-1]))
        by_minute.append(first + np.searchsorted(closes[-1], pages, "right"))
        by_count.append(first + np.searchsorted(through, pages, "right"))
        first += len(through)
    rows, index = rounded(first, "stretches", bucketed), PAGES * rounded(len(numbers), "calendars", bucketed)
    calendars = Calendars(
        opens=padded(np.concatenate(opens), rows),
        closes=padded(np.concatenate(closes), rows, fill=CLOCK),
        before=padded(np.concatenate(before), rows),
        by_minute=padded(np.concatenate(by_minute), index),
        by_count=padded(np.concatenate(by_count), index),
        page_bits=on_host(bits),
    )
    return calendars, [numbers[calendar] for calendar in own]

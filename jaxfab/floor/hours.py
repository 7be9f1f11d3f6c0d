"""Open hours: calendars, and how a job fits into a machine's.

A calendar is named by its number, and 0 is always open. Before minute 0 every calendar is open, so that a
time that is long past has a count of open minutes too. Where `calendars` is None, nothing ever closes.
"""

from collections import defaultdict
from collections.abc import Collection
from datetime import date, timedelta
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfab.floor.arrays import NEVER, FactoryArrays
from jaxfab.floor.numbering import Numbering
from jaxfab.floor.roster import Roster
from jaxfab.floor.state import Hours, State
from jaxfab.model import Factory, limits
from jaxfab.model.calendar import ALWAYS_OPEN, DAY, WEEK, Calendar
from jaxfab.model.rows import WHEN_CLOSED
from jaxfab.xla.padding import on_host, padded, rounded
from jaxfab.xla.scalar import Vector, get, while_loop

PAGES = 2048  # of a calendar's index
RUN, PAUSE, AVOID = range(3)  # places in `WHEN_CLOSED`
WEEKS = 4 * WEEK  # minutes over which a calendar's share of open time is taken, at least


class Calendars(NamedTuple):
    """The open stretches of C calendars, end to end. An index leads to within a few rows of any time."""

    opens: Array  # (stretches,)
    closes: Array  # (stretches,)
    before: Array  # (stretches,) open minutes before it
    by_minute: Array  # (C x PAGES,) the first row that a page of the clock may need
    by_count: Array  # (C x PAGES,) the same for a page of open minutes
    page_bits: Array  # () a page is 2 ** page_bits minutes


class WorkingHours(NamedTuple):
    calendars: Calendars
    of_machine: Array  # (M,) its calendar
    open_share: Array  # (M,) of its time
    when_closed: Array  # (Q,) RUN, PAUSE or AVOID
    of_step: Array  # (S,) the calendar of its most open machine and crew
    unattended: Array  # (S,) whether it runs on there after closing
    pace: Array  # () minutes of the clock for each open minute of the mean machine; 1 if none ever closes


def encode(numbering: Numbering, roster: Roster, horizon: int) -> WorkingHours:
    factory, column, numbers = numbering.factory, numbering.column, roster.calendars
    share = {calendar: _open_share(calendar, horizon) for calendar in numbers}
    shares, most_open = [share[calendar] for calendar in factory.calendars], []
    staffed: dict[int, list[float]] = defaultdict(list)
    for step in factory.steps:
        own = {
            m: max((crew.hours for crew in roster.crews(step, m)), key=share.__getitem__) for m in step.rows
        }
        machine = max(own, key=lambda m, own=own: share[own[m]])  # type: ignore[misc]
        most_open.append((own[machine], step.rows[machine].when_closed == "run"))
        for m in own if roster.has_hours else ():
            staffed[m].append(share[own[m]])
    for m, of_steps in staffed.items():
        shares[m] = sum(of_steps) / len(of_steps)
    kinds = [
        WHEN_CLOSED.index(own.route.when_closed) if own.route else RUN for own in numbering.qualifications
    ]
    return WorkingHours(
        calendars=encode_calendars(numbers, numbering.bucketed),
        of_machine=column("machines", [numbers[calendar] for calendar in factory.calendars]),
        open_share=column("machines", shares, dtype=np.float32),
        when_closed=column("qualifications", kinds),
        of_step=column("steps", [numbers[calendar] for calendar, _ in most_open]),
        unattended=column("steps", [unattended for _, unattended in most_open]),
        pace=on_host(len(shares) / max(sum(shares), 0.01 * len(shares)), np.float32),
    )


def _open_share(calendar: Calendar, horizon: int) -> float:
    """Just below 1 if it ever closes, however late, so that `pace` says whether any machine does."""
    span = min(max(horizon, WEEKS), max(calendar.closes[-1:], default=1))
    return 1.0 if calendar is ALWAYS_OPEN else min(calendar.open_before(span) / span, 0.99)


def dated_until(factory: Factory) -> int:
    """A minute after which calendars only repeat their week."""
    days = [row.days for row in factory.hours_rows if isinstance(row.days, date)]
    days += [row.stretch[1].date() - timedelta(1) for row in factory.holidays]
    if not days or factory.start is None:
        return 0
    return min(max((max(days) - factory.start.date()).days + 3, 0) * DAY, factory.horizon + limits.CALENDAR)


def encode_calendars(numbers: Collection[Calendar], bucketed: bool = True) -> Calendars:
    """In the order of their numbers."""
    last = max((c.closes[-1] for c in numbers if c is not ALWAYS_OPEN and c.closes), default=0)
    bits = (last // PAGES).bit_length()
    pages = np.arange(PAGES) << bits
    opens, closes, before, by_minute, by_count = [], [], [], [], []
    first = 0
    for calendar in numbers:
        # A last row that never opens and never closes stops every search.
        opens.append(np.array([*calendar.opens, NEVER]))
        closes.append(np.append(np.minimum(calendar.closes, NEVER), limits.CLOCK))
        through = np.cumsum(closes[-1] - opens[-1])
        before.append(through - (closes[-1] - opens[-1]))
        by_minute.append(first + np.searchsorted(closes[-1], pages, "right"))
        by_count.append(first + np.searchsorted(through, pages, "right"))
        first += len(through)
    rows, index = rounded(first, "stretches", bucketed), PAGES * rounded(len(numbers), "calendars", bucketed)
    return Calendars(
        opens=padded(np.concatenate(opens), rows),
        closes=padded(np.concatenate(closes), rows, fill=limits.CLOCK),
        before=padded(np.concatenate(before), rows),
        by_minute=padded(np.concatenate(by_minute), index),
        by_count=padded(np.concatenate(by_count), index),
        page_bits=on_host(bits),
    )


def machine_calendar(arrays: FactoryArrays, machine: Array) -> Array:
    return get(arrays.hours.of_machine, machine) if arrays.hours else jnp.int32(0)


def step_calendar(arrays: FactoryArrays, step: Array) -> Array:
    return get(arrays.hours.of_step, step) if arrays.hours else jnp.int32(0)


def when_closed(arrays: FactoryArrays, qualification: Array) -> Array:
    return get(arrays.hours.when_closed, qualification) if arrays.hours else jnp.int32(RUN)


# Look-ups between the clock and a calendar's count of open minutes.


def _page(calendars: Calendars, index: Vector, calendar: Array, minutes: Array) -> Array:
    return get(index, calendar * PAGES + jnp.clip(minutes >> calendars.page_bits, 0, PAGES - 1))


def stretch_at(calendars: Calendars, calendar: Array, minute: Array) -> Array:
    """The row of the stretch that holds `minute`, or else of the next. After the last, it opens at NEVER."""
    first = _page(calendars, calendars.by_minute, calendar, minute)
    return while_loop(lambda row: get(calendars.closes, row) <= minute, lambda row: row + 1, first)


def next_open(calendars: Calendars | None, calendar: Array, minute: Array) -> Array:
    """The first open minute from `minute` on, or NEVER."""
    if not calendars:
        return minute
    return jnp.maximum(minute, get(calendars.opens, stretch_at(calendars, calendar, minute)))


def count_within(calendars: Calendars, stretch: Array, minute: Array) -> Array:
    """`open_before`, given the minute's `stretch_at`."""
    count = get(calendars.before, stretch) + jnp.maximum(minute - get(calendars.opens, stretch), 0)
    return jnp.where(minute < 0, minute, count)


def open_before(calendars: Calendars | None, calendar: Array, minute: Array) -> Array:
    """The open minutes from 0 up to `minute`."""
    minute = jnp.minimum(minute, NEVER)
    return count_within(calendars, stretch_at(calendars, calendar, minute), minute) if calendars else minute


def open_minute(calendars: Calendars | None, calendar: Array, count: Array) -> Array:
    """The open minute that has `count` open minutes before it, or NEVER."""
    count = jnp.minimum(count, NEVER)
    if not calendars:
        return count

    def passed(row: Array) -> Array:
        return count - get(calendars.before, row) >= get(calendars.closes, row) - get(calendars.opens, row)

    row = while_loop(passed, lambda row: row + 1, _page(calendars, calendars.by_count, calendar, count))
    minute = jnp.minimum(get(calendars.opens, row) + (count - get(calendars.before, row)), NEVER)
    return jnp.where(count < 0, count, minute)


def when_passed(calendars: Calendars | None, calendar: Array, count: Array) -> Array:
    """The first minute by which `count` open minutes have passed: a closing, not the opening after it."""
    return jnp.minimum(open_minute(calendars, calendar, count - 1) + 1, NEVER)


def processing_times(
    calendars: Calendars, calendar: Array, started: Array, minutes: Array, kind: Array, instant: Array
) -> tuple[Array, Array]:
    """The start and the end of `minutes` of processing that start after `started` open minutes.

    An `instant` job has no minutes, and starts as its conversion ends, also if that is at closing.
    """
    start = jnp.minimum(open_minute(calendars, calendar, started - instant) + instant, NEVER)
    paused = when_passed(calendars, calendar, started + minutes)
    return start, jnp.where((kind == RUN) | (minutes == 0), start + minutes, paused)


# A machine's hours as seen from one minute.


def of_machine(arrays: FactoryArrays, machine: Array, minute: Array, maintenance: Array) -> Hours:
    """`maintenance` is when the machine's next window opens."""
    return seen_from(arrays.calendars, machine_calendar(arrays, machine), minute, maintenance)


def seen_from(calendars: Calendars | None, calendar: Array, minute: Array, maintenance: Array) -> Hours:
    if not calendars:
        zero, never = jnp.int32(0), jnp.int32(NEVER)
        always = {"closed": zero, "opens": zero, "closes": never, "reopens": never, "counted": minute}
        return Hours(calendar, minute, maintenance=maintenance, open_gap=maintenance - minute, **always)
    stretch = stretch_at(calendars, calendar, minute)
    counted, opens = count_within(calendars, stretch, minute), get(calendars.opens, stretch)
    return Hours(
        calendar=calendar,
        minute=minute,
        counted=counted,
        closed=jnp.where(get(calendars.before, stretch) > 0, get(calendars.closes, stretch - 1), 0),
        opens=opens,
        closes=get(calendars.closes, stretch),
        reopens=get(calendars.opens, stretch + 1),
        maintenance=maintenance,
        open_gap=open_before(calendars, calendar, maintenance) - counted,
    )


def at_turn(arrays: FactoryArrays, state: State) -> Hours:
    return state.turn.hours or of_machine(arrays, state.turn.machine, state.now, state.now + state.turn.gap)


def room(arrays: FactoryArrays, hours: Hours, qualification: Array, conversion: Array) -> Array:
    """The most minutes of processing that fit after that conversion; below 0 if no job can begin."""
    minutes, kind = hours.open_gap - conversion, when_closed(arrays, qualification)
    if calendars := arrays.calendars:
        unattended = hours.maintenance - open_minute(calendars, hours.calendar, hours.counted + conversion)
        unbroken = jnp.minimum(hours.maintenance, hours.closes) - hours.minute - conversion
        minutes = jnp.where((kind == RUN) & (minutes > 0), unattended, minutes)
        minutes = jnp.where(hours.opens > hours.minute, -1, jnp.where(kind == AVOID, unbroken, minutes))
    return jnp.where(hours.minute < hours.maintenance, minutes, -1)


def next_try(arrays: FactoryArrays, hours: Hours, qualification: Array, resumes: Array) -> Array:
    """For a job that has no room now. `resumes` is the end of the next maintenance."""
    if not arrays.hours:
        return resumes
    cut = (when_closed(arrays, qualification) == AVOID) & (hours.closes < hours.maintenance)
    return jnp.where(hours.opens > hours.minute, hours.opens, jnp.where(cut, hours.closes, resumes))


def job_times(
    arrays: FactoryArrays, hours: Hours, qualification: Array, conversion: Array, minutes: Array
) -> tuple[Array, Array]:
    """The start and the end of a job that has `conversion` minutes to go before its processing."""
    started, instant = hours.counted + conversion, (minutes == 0) & (conversion > 0)
    if not arrays.calendars:
        return started, started + minutes
    kind = when_closed(arrays, qualification)
    return processing_times(arrays.calendars, hours.calendar, started, minutes, kind, instant)


def open_until(state: State, minute: Array) -> Array:
    """Minutes from now to `minute`, either way, less the closed time next to this stretch of the turn's."""
    if not (hours := state.turn.hours):
        return minute - state.now
    within = jnp.clip(minute, hours.opens, hours.closes) - hours.minute
    return within + jnp.maximum(minute - hours.reopens, 0) + jnp.minimum(minute - hours.closed, 0)

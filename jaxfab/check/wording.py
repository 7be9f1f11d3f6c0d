"""Minutes as a planner reads them. Names of days and months are English, whatever the locale."""

from datetime import date, time, timedelta

from jaxfab.model import Factory
from jaxfab.model.calendar import DAY

_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")


def day_name(day: date) -> str:
    """Such as "Tue 15 Jan 2030"."""
    return f"{_WEEKDAYS[day.weekday()]} {day.day} {_MONTHS[day.month - 1]} {day.year}"


def moment(factory: Factory, minute: int, *, due: bool = False) -> str:
    """Such as "Tue 15 Jan 2030 10:00", in local time; "minute 1,560" if the factory has no start.

    A `due` time at midnight is 24:00 of the day for which the lot was ordered.
    """
    if factory.clock is None:
        return f"minute {minute:,}"
    local = factory.clock.date(minute)
    if due and local.time() == time.min:
        return f"{day_name(local - timedelta(days=1))} 24:00"
    return f"{day_name(local)} {local:%H:%M}"


def duration(minutes: float) -> str:
    """Such as "1 d 2 h 5 min". A day is 24 hours."""
    days, rest = divmod(round(abs(minutes)), DAY)
    parts = zip((days, *divmod(rest, 60)), ("d", "h", "min"), strict=True)
    text = " ".join(f"{amount:,} {unit}" for amount, unit in parts if amount)
    return f"-{text}" if text and minutes < 0 else text or "0 min"


def hours(minutes: float) -> str:
    """Such as "26 h 5 min": for open time, which has no days of 24 hours. Whole hours from 100 on."""
    whole, rest = divmod(round(minutes), 60)
    return f"{whole:,} h" + f" {rest} min" * (rest > 0 and whole < 100) if whole > 0 else duration(minutes)

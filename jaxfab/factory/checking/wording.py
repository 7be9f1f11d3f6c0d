"""Minutes as a planner reads them. Names of days and months are English, whatever the locale."""

from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

from jaxfab.factory.model import Factory

DAY = 1440
_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")


def local_time(factory: Factory, minute: int) -> datetime:
    assert factory.start
    start, passed = factory.start.replace(tzinfo=None), timedelta(minutes=int(minute))
    if factory.timezone is None:
        return start + passed
    zone = ZoneInfo(factory.timezone)
    return (start.replace(tzinfo=zone).astimezone(UTC) + passed).astimezone(zone).replace(tzinfo=None)


def day_name(day: date) -> str:
    """Such as "Tue 15 Jan 2030"."""
    return f"{_WEEKDAYS[day.weekday()]} {day.day} {_MONTHS[day.month - 1]} {day.year}"


def moment(factory: Factory, minute: int) -> str:
    """Such as "Tue 15 Jan 2030 10:00", in local time; "minute 1,560" if the factory has no start."""
    if factory.start is None:
        return f"minute {minute:,}"
    local = local_time(factory, minute)
    return f"{day_name(local)} {local:%H:%M}"


def duration(minutes: float) -> str:
    """Such as "1 d 2 h 5 min". A day is 24 hours."""
    days, rest = divmod(round(abs(minutes)), DAY)
    parts = zip((days, *divmod(rest, 60)), ("d", "h", "min"), strict=True)
    text = " ".join(f"{amount:,} {unit}" for amount, unit in parts if amount)
    return "-" * (minutes < 0) + text if text else "0 min"

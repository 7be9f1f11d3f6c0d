"""Dates and times as people write them."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime, timedelta, timezone

from jaxfab.common.names import fold, quoted

SERIAL_ZERO = datetime(1899, 12, 30)  # spreadsheets count days from here
YEAR_LAST = re.compile(r"\d\d?\W+\d\d?\W+\d")  # and the month in figures

_MONTHS = "january february march april may june july august september october november december"
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_CLOCK = re.compile(
    r"(?:,? at |,? |t|_)(?P<hour>\d\d?)(?::(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?|(?= ?[ap]))"
    r" ?(?:(?P<half>[ap])\.?m\.?)? ?(?P<zone>z|utc|gmt|[+-]\d\d(?::?\d\d)?)?$"
)
_COMPACT = re.compile(r"^(\d{4})(\d\d)(\d\d)[t ](\d\d):?(\d\d):?(\d\d)?")
_PARTS = re.compile(r"(\w+)(?:[./,-] ?|\., | )(\w+)(?:[./,-] ?|\., | )(\w+)\.?")


def readings(text: str) -> dict[str, datetime]:
    """What `text` means under each order of day, month and year in which it is a date."""
    text = _WEEKDAY.sub("", fold(text[:100]))
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b( of)?|日", "", re.sub("[年月]", "-", text))
    text = _COMPACT.sub(lambda m: f"{m[1]}-{m[2]}-{m[3]} {m[4]}:{m[5]}:{m[6] or '00'}", text)
    clock = _CLOCK.search(text)
    parts = _PARTS.fullmatch(text[: clock.start()] if clock else text)
    if parts is None:
        return {}
    found = {}
    for order in ("dmy", "mdy", "ymd"):
        with suppress(ValueError, OverflowError):
            day = _day(*(parts[order.index(letter) + 1] for letter in "ymd"))
            found[order] = _at(day, clock) if clock else day
    return found


def _day(year: str, month: str, day: str) -> datetime:
    if len(year) not in (2, 4) or len(day) > 2:
        raise ValueError(year)
    named = [i for i, name in enumerate(_MONTHS.split(), 1) if len(month) > 2 and name.startswith(month)]
    return datetime(int(year) + 2000 * (len(year) == 2), named[0] if named else int(month), int(day))


def _at(day: datetime, clock: re.Match[str]) -> datetime:
    hour, minute = int(clock["hour"]), int(clock["minute"] or 0)
    second = float((clock["second"] or "0").replace(",", "."))
    if (hour, minute) > ((12, 59) if clock["half"] else (24, 0)) or minute > 59 or second >= 61:
        raise ValueError(clock[0])
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"] == "p")
    if clock["zone"]:
        digits = re.sub(r"\D", "", clock["zone"]).ljust(4, "0")
        offset = timedelta(hours=int(digits[:2]), minutes=int(digits[2:]))
        day = day.replace(tzinfo=timezone(-offset if clock["zone"][0] == "-" else offset))
    return day + timedelta(hours=hour, minutes=minute, seconds=second)


def _likely(text: str, order: str | None) -> dict[str, datetime]:
    """The readings, without a year of two digits in front unless that is asked for or all there is."""
    found = readings(text)
    if len(found) > 1 and order != "ymd":
        found.pop("ymd", None)
    return found


def date_orders(texts: Iterable[str]) -> set[str]:
    """Which of day first and month first these cells prove."""
    in_figures = (_likely(text, None) for text in texts if YEAR_LAST.match(text))
    return {next(iter(found)) for found in in_figures if len(found) == 1} - {"ymd"}


def parse_date(text: str, order: str | None) -> datetime | None:
    """None if `text` is no date. Raises ValueError if it is several and `order` does not decide."""
    found = _likely(text, order)
    if len(set(found.values())) < 2:
        return next(iter(found.values()), None)
    if order in found:
        return found[order]
    days = " or ".join(f"{day.day} {day:%B %Y}" for day in found.values())
    settings = " or ".join(f'date_order = "{order}"' for order in found)
    raise ValueError(f"{quoted(text)} is ambiguous: {days}; set {settings} in factory.toml")


def minutes_from(start: datetime | None, moment: datetime) -> int:
    """To the nearest minute. A moment without a time zone is in that of `start`."""
    if start is None:
        raise ValueError(f"{moment} is a date; set start in factory.toml to the date and time of minute 0")
    if moment.tzinfo and not start.tzinfo:
        raise ValueError(f"{moment} has a time zone; give start in factory.toml one too, such as +01:00")
    return round((moment - (start if moment.tzinfo else start.replace(tzinfo=None))) / timedelta(minutes=1))

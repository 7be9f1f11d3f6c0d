"""Dates and times as people write them."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, datetime, time, timedelta, timezone

from jaxfab.common.names import fold, plain_words, quoted
from jaxfab.files.numbers import readings as number_readings
from jaxfab.model.calendar import DAY, HOUR, WEEKDAYS, weekdays

YEAR_LAST = re.compile(r"\d\d?\W+\d\d?\W+\d")  # and the month in figures

_MONTHS = "january february march april may june july august september october november december"
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_CLOCK = re.compile(
    r"(?:,? at |,? |t|_)(?P<hour>\d\d?)(?::(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?|(?= ?[ap]))"
    r" ?(?:(?P<half>[ap])\.?m\.?)? ?(?P<zone>z|utc|gmt|[+-]\d\d(?::?\d\d)?)?$"
)
_COMPACT = re.compile(r"^(\d{4})(\d\d)(\d\d)[t ](\d\d):?(\d\d):?(\d\d)?")
_PLACEHOLDER = re.compile(
    r"(9999[./-]?12[./-]?31|(31[./-]12|12[./-]31)[./-]9999|2958465|0{8}|0000-00-00|00[./]00[./]0000)([ T].*)?"
)
_TIME_OF_DAY = re.compile(r"(?=.*[:m])\d[\d:]* ?([ap]\.?m\.?)?", re.IGNORECASE)
_PARTS = re.compile(r"(\w+)(?:[./,-] ?|\., | )(\w+)(?:[./,-] ?|\., | )(\w+)\.?")


def readings(text: str) -> dict[str, date]:
    """What `text` means under each order of day, month and year: a datetime if it has a time of day."""
    text = _WEEKDAY.sub("", fold(text[:100]))
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b( of)?|日", "", re.sub("[年月]", "-", text))
    text = _COMPACT.sub(lambda m: f"{m[1]}-{m[2]}-{m[3]} {m[4]}:{m[5]}:{m[6] or '00'}", text)
    clock = _CLOCK.search(text)
    parts = _PARTS.fullmatch(text[: clock.start()] if clock else text)
    if parts is None:
        return {}
    found: dict[str, date] = {}
    for order in ("dmy", "mdy", "ymd"):
        with suppress(ValueError, OverflowError):
            day = _day(*(parts[order.index(letter) + 1] for letter in "ymd"))
            found[order] = _at(day, clock) if clock else day.date()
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


def _likely(text: str, order: str | None) -> dict[str, date]:
    """The readings, without a year of two digits in front unless that is asked for or all there is."""
    found = readings(text)
    if len(found) > 1 and order != "ymd":
        found.pop("ymd", None)
    return found


def date_orders(texts: Iterable[str]) -> set[str]:
    """Which of day first and month first these cells prove."""
    in_figures = (_likely(text, None) for text in texts if YEAR_LAST.match(text))
    return {next(iter(found)) for found in in_figures if len(found) == 1} - {"ymd"}


def parse_date(text: str, order: str | None) -> date | None:
    """None if `text` is no date. Raises ValueError if it is several and `order` does not decide."""
    found = _likely(text, order)
    if len(set(found.values())) < 2:
        return next(iter(found.values()), None)
    if order in found:
        return found[order]
    days = " or ".join(f"{day.day} {day:%B %Y}" for day in found.values())
    settings = " or ".join(f'date_order = "{order}"' for order in found)
    raise ValueError(f"{quoted(text)} is ambiguous: {days}; set {settings} in factory.toml")


def is_placeholder(cell: object) -> bool:
    """Whether `cell` is what an ERP writes for no date: 9999-12-31, or zeros."""
    return bool(_PLACEHOLDER.fullmatch(str(cell)))


def compact_date(digits: str, start: datetime | None) -> date | None:
    """The date in `digits` such as 20300115 or 203001151400, if it is within ten years of `start`."""
    if (
        start
        and len(digits) in (8, 12, 14)
        and digits.isdecimal()
        and abs(int(digits[:4]) - start.year) <= 10
    ):
        return readings(
            f"{digits[:8]}t{digits[8:]}" if digits[8:] else f"{digits[:4]}-{digits[4:6]}-{digits[6:]}"
        ).get("ymd")
    return None


def parse_day(text: str, order: str | None, start: datetime | None, serial_zero: datetime) -> date | None:
    """As `parse_date`, for a column that holds no minutes: there 47497 is a date that lost its format."""
    if re.fullmatch(r"[3-7]\d{4}", text):
        return serial_zero.date() + timedelta(int(text))
    return compact_date(text, start) or parse_date(text, order)


def is_code(number: float, start: datetime | None) -> bool:
    """Whether `number` reads as a year and week, such as 203003, or as a short date near `start`."""
    if number % 1 or not 10**5 <= number < 10**8:
        return False
    digits = str(int(number))
    years = range(start.year - 1, start.year + 3) if start else range(2000, 2100)
    if len(digits) == 6 and int(digits[:4]) in years and 1 <= int(digits[4:]) <= 53:
        return True
    layouts = ("%y%m%d", "%d%m%y", "%m%d%y") if len(digits) == 6 else ("%d%m%Y", "%m%d%Y")
    for layout in layouts if start else ():
        with suppress(ValueError):
            if datetime.strptime(digits.zfill(8) if digits[6:] else digits, layout).year in years:
                return True
    return False


def time_of_day(cell: object) -> int | None:
    """The minutes after midnight in a `cell` such as 16:00 or 4 pm, or None."""
    if isinstance(cell, time):
        return cell.hour * 60 + cell.minute
    if isinstance(cell, str) and _TIME_OF_DAY.fullmatch(cell) and (found := readings(f"2000-01-01 {cell}")):
        return round((as_datetime(found["ymd"]) - datetime(2000, 1, 1)) / timedelta(minutes=1))
    return None


def as_datetime(moment: date) -> datetime:
    """`moment`, at 00:00 if it has no time of day."""
    return moment if isinstance(moment, datetime) else datetime.combine(moment, time())


# Days of the week and times of day as people write them in a calendar: Mo-Fr, lun à ven, 8h30, 24:00.

_LANGUAGES = {
    "English": WEEKDAYS,
    "German": ("montag", "dienstag", "mittwoch", "donnerstag", "freitag", "samstag", "sonntag"),
    "French": ("lundi", "mardi", "mercredi", "jeudi", "vendredi", "samedi", "dimanche"),
    "Spanish": ("lunes", "martes", "miercoles", "jueves", "viernes", "sabado", "domingo"),
}
_GROUPS = {
    phrase: days
    for days, phrases in (
        (
            "daily",
            "daily,every day,everyday,all,all days,all week,taglich,taeglich,jeden tag,tous les jours,"
            "quotidien,diario,todos los dias",
        ),
        ("Mon-Fri", "weekday,weekdays,week days,workdays,work days,wochentags,jours ouvres,entre semana"),
        ("Sat,Sun", "weekend,weekends,week end,wochenende,fin de semana,fines de semana"),
    )
    for phrase in phrases.split(",")
}
_THROUGH = {"to", "thru", "through", "until", "till", "bis", "a", "au", "al"}
_FILLERS = {"and", "und", "et", "y", "from", "von", "du", "de", "every"}
_DASH = re.compile(r"[-\u2010-\u2015\u2212]|\.\.+")
_HOUR_MARK = re.compile(r"(\d\d?) ?(?:h ?|\.(?=\d\d(?!\d)))(\d\d)?")


def day_readings(text: str) -> dict[str, str]:
    """What `text` means in each language in which it names days of the week, in the model's own spelling."""
    if group := "daily" if text == "*" else _GROUPS.get(plain_words(text)):
        return dict.fromkeys(_LANGUAGES, group)
    words = [word for word in plain_words(_DASH.sub(" to ", text)).split() if word not in _FILLERS]
    found = {}
    for language, names in _LANGUAGES.items():
        with suppress(ValueError):
            days = ",".join("-" if word in _THROUGH else _weekday(word, names) for word in words)
            weekdays(days := days.replace(",-,", "-"))
            found[language] = days
    return found


def _weekday(word: str, names: Iterable[str]) -> str:
    for name, english in zip(names, WEEKDAYS, strict=True):
        if len(word) >= 2 and (name.startswith(word) or word == f"{name}s"):
            return english[:3].title()
    raise ValueError(word)


def languages_of(texts: Iterable[str]) -> set[str]:
    """The languages in which all those `texts` that name days can be read."""
    return set(_LANGUAGES).intersection(*filter(None, map(day_readings, texts)))


def parse_days(text: str, languages: set[str]) -> str | None:
    """None if `text` names no days. Raises ValueError if it has two meanings in the file's `languages`."""
    with suppress(ValueError):
        weekdays(text)
        return text
    found = day_readings(text)
    found = {language: days for language, days in found.items() if language in languages} or found
    if len(set(found.values())) > 1:
        meanings = " or ".join(f"{days} in {language}" for language, days in found.items())
        raise ValueError(f"{quoted(text)} may be {meanings}; write the days in full")
    return next(iter(found.values()), None)


def parse_hour(cell: object) -> int:
    """The minutes after midnight, up to a whole day, of a time at which machines open or close."""
    if isinstance(cell, date) and cell.year <= 1900:  # a spreadsheet's 24:00 is a time on its first day
        cell = as_datetime(cell).time() if as_datetime(cell).time() != time() else timedelta(days=1)
    minutes: float | None = None
    if isinstance(cell, timedelta):
        minutes = cell / timedelta(minutes=1)
    elif isinstance(cell, time):
        minutes = cell.hour * HOUR + cell.minute + cell.second / 60
    elif isinstance(cell, str | int | float):
        minutes = _written_hour(str(cell).lower().removesuffix("uhr").strip(), typed=isinstance(cell, str))
    if minutes is None or not 0 <= minutes <= DAY:
        raise ValueError(f"{quoted(cell)} is not a time of day such as 08:00 or 16:30")
    return round(minutes)


def _written_hour(text: str, typed: bool) -> float | None:
    if text in ("noon", "midnight"):
        return 12 * HOUR if text == "noon" else 0
    if text.isdecimal():  # 1 may be a spreadsheet's 24:00 that lost its format
        return int(text) * HOUR if len(text) <= 2 and text != "1" else None
    if re.fullmatch(r"0[.,]\d+", text) and not re.fullmatch(r"0\.(00|15|30|45)", text):
        # A spreadsheet keeps it as a share of a day.
        share = next(filter(None, number_readings(text).values()), 0) * DAY
        return share if abs(share - round(share)) < 0.1 else None
    if typed and (marked := _HOUR_MARK.match(text)) and (marked[2] not in ("25", "50") or "h" in text):
        text = f"{marked[1]}:{marked[2] or '00'}{text[marked.end() :]}"  # but 8.50 may be half past
    return time_of_day(text)

"""Days of the week and times of day as people write them in a calendar: Mo-Fr, lun à ven, 8h30, 24:00."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, time, timedelta

from jaxfab.common.names import plain_words, quoted
from jaxfab.factory.formats.dates import as_datetime, time_of_day
from jaxfab.factory.formats.numbers import readings
from jaxfab.factory.model.clock import DAY, HOUR
from jaxfab.factory.model.open_hours import WEEKDAYS, weekdays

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
            days = ",".join("-" if word in _THROUGH else _day(word, names) for word in words)
            weekdays(days := days.replace(",-,", "-"))
            found[language] = days
    return found


def _day(word: str, names: Iterable[str]) -> str:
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
        share = next(filter(None, readings(text).values()), 0) * DAY  # of a day, as a spreadsheet keeps it
        return share if abs(share - round(share)) < 0.1 else None
    if typed and (marked := _HOUR_MARK.match(text)) and (marked[2] not in ("25", "50") or "h" in text):
        text = f"{marked[1]}:{marked[2] or '00'}{text[marked.end() :]}"  # but 8.50 may be half past
    return time_of_day(text)

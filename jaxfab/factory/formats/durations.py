"""Lengths of time as people write them: 2 h, 1h30, 1:30, 90 s, daily."""

import re

from jaxfab.common.names import plain_words
from jaxfab.factory.formats.numbers import parse_number
from jaxfab.factory.model.clock import DAY, HOUR, WEEK

SECOND = 1 / 60
UNITS: dict[str, float] = {
    word: minutes
    for minutes, words in (
        (SECOND, "s sec secs second seconds sek sekunde sekunden seconde secondes seg segundo segundos"),
        (1, "min mins mn minute minutes minuten minuto minutos"),
        (HOUR, "h hr hrs hour hours std stunde stunden heure heures hora horas"),
        (DAY, "d day days tag tage jour jours dia dias"),
        (WEEK, "week weeks woche wochen semaine semaines semana semanas"),
    )
    for word in words.split()
}
PERIODS = {
    word: minutes
    for minutes, words in (
        (0, "once never no none einmalig"),
        (HOUR, "hourly hour stundlich"),
        (DAY, "daily day taglich quotidien quotidienne diario diaria"),
        (WEEK, "weekly week wochentlich hebdomadaire semanal"),
    )
    for word in words.split()
}

CLOCK = re.compile(r"(\d{1,6}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_TERM = re.compile(r"([\d.,]+) ?([^\W\d_]+)\.? ?")
_HOURS_AND_MINUTES = re.compile(r"(\d+ ?h ?[0-5]\d)")  # 1h30


def parse_duration(text: str, decimal: str | None) -> float | None:
    """The minutes in `text`, or None unless it gives its own units. `decimal` is as in `parse_number`."""
    if clock := CLOCK.fullmatch(text):
        return int(clock[1]) * HOUR + int(clock[2]) + float(clock[3] or 0) * SECOND
    text = " ".join(text[:100].lower().split())
    text += "min" if _HOURS_AND_MINUTES.fullmatch(text) else ""
    # A lone m could be months or metres.
    units = UNITS | {"m": 1} if len(_TERM.findall(text)) > 1 else UNITS
    terms = [(number, units.get(plain_words(word))) for number, word in _TERM.findall(text)]
    if not terms or _TERM.sub("", text) or not all(unit for _, unit in terms):
        return None
    return sum(parse_number(number, decimal) * (unit or 0) for number, unit in terms)


def parse_period(text: str) -> int | None:
    """The minutes of a word such as daily, or None."""
    return PERIODS.get(plain_words(text).removeprefix("every "))

"""Numbers as people write them: either decimal mark, with or without thousands marks."""

import re
from collections.abc import Iterable

from jaxfab.common.names import plain_words, quoted
from jaxfab.model.calendar import DAY, HOUR, WEEK

AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1.234 or 1,234

_OTHER = {".": ",", ",": "."}
_PLAIN = str.maketrans("\u2212\u2013\xa0\u202f\u2009\u2019\uff0e\uff0c\uff0d", "--   '.,-")
_SHAPES = {
    mark: re.compile(
        rf"[+-]?(?=\{mark}?\d)"
        rf"(\d*|[1-9]\d{{0,2}}([ '\{other}]\d{{3}})+|[1-9]\d?(\{other}\d\d)+\{other}\d{{3}})"
        rf"(\{mark}\d*)?([eE][+-]?\d{{1,3}})?"
    )
    for mark, other in _OTHER.items()
}


def readings(text: str) -> dict[str, float]:
    """The value of `text` under each decimal mark with which it is a number."""
    text = text.translate(_PLAIN)
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1]}"
    return {
        mark: float(re.sub(rf"[ '\{_OTHER[mark]}]", "", text).replace(",", "."))
        for mark, shape in _SHAPES.items()
        if len(text) < 100 and shape.fullmatch(text)
    }


def decimal_marks(texts: Iterable[str], whole: bool = False) -> set[str]:
    """The decimal marks that these cells prove. With `whole`, a reading with a fraction is ruled out."""
    marks: set[str] = set()
    for text in texts:
        if not text.isdecimal():
            possible = [mark for mark, value in readings(text).items() if not whole or value.is_integer()]
            marks.update(possible if len(possible) == 1 else ())
    return marks


def parse_number(text: str, decimal: str | None) -> float:
    """Raises ValueError with the cause. `decimal` matters only where the text can be read two ways."""
    values = readings(text)
    if not values:
        raise ValueError(f"{quoted(text)} is not a number")
    if len(set(values.values())) == 1:
        return next(iter(values.values()))
    if decimal is None:
        raise ValueError(
            f"{quoted(text)} is ambiguous: it is {values['.']:g} with a decimal point "
            f"and {values[',']:g} with a decimal comma; "
            'set decimal = "." or decimal = "," in factory.toml'
        )
    return values[decimal]


# Lengths of time as people write them: 2 h, 1h30, 1:30, 90 s, daily.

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

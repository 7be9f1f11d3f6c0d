"""Which of a table's columns a title in a file names, and in what unit."""

import re
from functools import cache, lru_cache
from typing import NamedTuple

from jaxfab.common.names import plain_words
from jaxfab.factory.formats.durations import UNITS
from jaxfab.factory.formats.synonyms import SYNONYMS
from jaxfab.factory.model.clock import DAY, HOUR
from jaxfab.factory.model.columns import Column, Table

CHOSEN, OWN, USUAL = -1, 0, 1  # ranks; those above USUAL are less and less certain

_LINKS = re.compile(r"(?<=\w) (de|d|du|del|la|l|of)\b(?= )")
_NUMBERING = re.compile(r"^(n|no|num|numero|code|codigo|cod|id) | (no|number|num|id|code)$|s?(nummer|nr)$")
_ASIDE = re.compile(r" (pcs|pc|ea|st|stk|stuck|units|uds|gmein|[dmyjta]{2,4} [dmyjta]{2} [dmyjta]{2,4})$")
_PER = re.compile(r"\b(pro|je|par|por)\b")
_PIECE = re.compile(
    r"\b(units|pieces?|pcs?|parts?|items?|each|ea|stuck|stk|st|unites?|piezas?|unidad(es)?)\b"
)


class Match(NamedTuple):
    column: Column  # with the title's unit
    rank: int


def header_key(cell: object) -> str:
    """A header without letter case, accents or marks. `machine` and `machines` are one."""
    key = plain_words(cell).replace(" ", "") if isinstance(cell, str) else ""
    return "machine" if key == "machines" else key


def match_title(title: object, table: Table) -> Match | None:
    """The column of `table` that `title` names: by the user's choice, its own name or a usual one."""
    if not isinstance(title, str) or not title:
        return None
    for key, chosen in table.chosen:
        if same_title(title, chosen) and (named := named_column(key, table)):
            _, unit, rate = _measure(title)
            return Match(named._replace(unit=unit, rate=rate) if unit and named.timed else named, CHOSEN)
    return _known_title(title[:300], table._replace(chosen=()))


def same_title(title: object, chosen: str) -> bool:
    """Whether `title`, from a file, is the one that the user typed as `chosen`."""
    return bool(chosen) and (title == chosen or header_key(title) == header_key(chosen) != "")


def named_column(key: str, table: Table) -> Column | None:
    """The column of `table` that a user means by `key`, such as due or hours_per_unit."""
    match = _known_title(key, table._replace(chosen=()))
    return match.column if match and match.column.unit else None


@lru_cache(4096)
def _known_title(title: str, table: Table) -> Match | None:
    names, words = _names(table), _LINKS.sub("", plain_words(title))
    stem, unit, rate = _measure(title)
    timed = names.get(header_key("per unit" if rate and stem == "unit per" else _LINKS.sub("", stem)))
    if own := next((c for c in table.readable if header_key(c.header) == header_key(title)), None):
        return Match(own, OWN)
    if timed and timed.column.kind != "time" and timed.column.timed and (unit or stem not in ("", "unit")):
        return Match(timed.column._replace(unit=unit, rate=rate), timed.rank) if stem or not rate else None
    if timed and timed.column.kind == "time" and 0 < unit < DAY and not rate:
        return Match(timed.column._replace(unit=unit), timed.rank)
    for key in map(header_key, (words, _ASIDE.sub("", words))):
        if key and (match := names.get(key)) and (match.column.kind == "time" or not match.column.timed):
            return match
    key = header_key(_NUMBERING.sub("", words))
    match = names.get(key) if key else None
    return match if match and match.column.kind == "name" else None


@cache
def _names(table: Table) -> dict[str, Match]:
    return {
        header_key(_LINKS.sub("", name.strip())): Match(column, rank)
        for column in table.readable
        for rank, names in enumerate(SYNONYMS.get(table.name, {}).get(column.header, ()), USUAL)
        for name in names.split(",")
    }


def _measure(title: str) -> tuple[str, float, bool]:
    """The title without its unit of time; that unit in minutes, or 0; and whether it counts per that unit."""
    text = _PIECE.sub("unit", _PER.sub("per", plain_words(title.replace("/", " per "))))
    if text in ("uph", "pph"):
        return "unit per", HOUR, True
    words = text.split()
    places = [place for place, word in enumerate(words) if word in UNITS and word != "d"]
    if len(places) != 1:
        return text, 0, False
    before, unit, after = words[: places[0]], words[places[0]], words[places[0] + 1 :]
    if before[-1:] in (["in"], ["en"]):
        before.pop()
    return " ".join(before + after), UNITS[unit], before[-1:] == ["per"]

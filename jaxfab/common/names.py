"""Match names as people type them, and word them in messages."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import zip_longest

INVISIBLE = "\u200b\u200e\u200f\u2060\ufeff"
_UNSEEN = dict.fromkeys(map(ord, INVISIBLE))


def trim(text: str) -> str:
    text = text.strip()
    return text if text.isascii() else text.strip(INVISIBLE + " \t\xa0").strip()


def fold(name: str) -> str:
    """What is left of a name without letter case and stray spaces."""
    if not name.isascii():
        name = unicodedata.normalize("NFKC", name).translate(_UNSEEN)
    return " ".join(name.casefold().split())


def plain_words(text: str) -> str:
    """The words of a title, in small letters without accents or marks: DueDate (É) gives "due date e"."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text[:300])
    if not text.isascii():
        text = "".join(c for c in unicodedata.normalize("NFKD", fold(text)) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+", text.casefold()))


def is_typo(typed: str, name: str) -> bool:
    """Whether `typed` is `name` but for one letter added, lost, changed or swapped with the next."""
    same = next((i for i, pair in enumerate(zip_longest(typed, name)) if pair[0] != pair[1]), 0)
    a, b = typed[same:], name[same:]
    near = a[1:] == b[1:] or a[1:] == b or a == b[1:] or (a[:2] == b[1::-1] and a[2:] == b[2:])
    return near and a != b and max(len(typed), len(name)) > 3


def usual_spellings(names: Iterable[str]) -> dict[str, str]:
    """Each spelling's most common twin: the same name but for letter case and spaces."""
    usual: dict[str, str] = {}
    return {name: usual.setdefault(fold(name), name) for name, _ in Counter(names).most_common()}


class Names:
    """The names of one kind that a factory knows."""

    def __init__(self, names: Iterable[object]) -> None:
        self._exact = dict.fromkeys(name for name in names if name and isinstance(name, str))

    def __contains__(self, name: object) -> bool:
        return name in self._exact

    def __iter__(self) -> Iterator[str]:
        return iter(self._exact)

    @cached_property
    def _folded(self) -> dict[str, list[str]]:
        twins: dict[str, list[str]] = {}
        for name in self._exact:
            twins.setdefault(fold(name), []).append(name)
        return twins

    def resolve(self, typed: str) -> str:
        """The one known name that `typed` spells, or else `typed` itself."""
        if typed in self._exact:
            return typed
        whole = re.sub(r"^(\d+)[.,]0+$", r"\1", typed)
        twins = self._folded.get(fold(typed)) or self._folded.get(whole, [])
        return twins[0] if len(twins) == 1 else typed

    def nearest(self, typed: str, cutoff: float = 0.5) -> str | None:
        from difflib import get_close_matches

        key = fold(typed)[:60]
        close = get_close_matches(key, self._folded, 1, cutoff)
        return self._folded[close[0]][0] if close else None

    def hint(self, typed: str) -> str:
        """The end of a message about an unknown name."""
        if nearest := self.nearest(typed):
            return f"; did you mean {quoted(nearest)}?"
        return f"; known: {listed(list(self._exact), 8)}" if self._exact else ""


def quoted(value: object) -> str:
    if isinstance(value, int) and abs(value) > 10**40:
        return "a number of over 40 digits"
    text = str(value)
    text = text if len(text) <= 60 else f"{text[:57]}..."
    return repr(text) if isinstance(value, str) else text


def listed(names: Sequence[str], most: int = 5) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more

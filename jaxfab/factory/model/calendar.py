"""When a machine is open, and when work that pauses at closing comes to an end."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from itertools import accumulate

from jaxfab.factory.model.limits import CLOCK

Stretch = tuple[int, int]  # from one minute up to another


class Calendar:
    """A machine's open stretches, in minutes from the factory's start.

    It is closed before the first and after the last. A time that never comes is `CLOCK`.
    """

    def __init__(self, stretches: Iterable[Stretch]) -> None:
        """`stretches` may come in any order. Those that touch or overlap become one."""
        self.opens: list[int] = []
        self.closes: list[int] = []
        for opens, closes in sorted((max(opens, 0), closes) for opens, closes in stretches):
            if closes <= opens:
                continue
            if self.closes and opens <= self.closes[-1]:
                self.closes[-1] = max(self.closes[-1], closes)
            else:
                self.opens.append(opens)
                self.closes.append(closes)
        # The open minutes before each stretch, and after the last.
        self.before = list(accumulate((b - a for a, b in self.stretches), initial=0))

    @property
    def stretches(self) -> list[Stretch]:
        return list(zip(self.opens, self.closes, strict=True))

    def within(self, first: int, last: int) -> Iterator[Stretch]:
        """The stretches from `first` to `last`, cut to those."""
        while (first := self.next_open(first)) < last:
            closes = min(self.closing(first), last)
            yield first, closes
            first = closes

    def next_open(self, minute: int) -> int:
        """The first open minute from `minute` on."""
        k = bisect_right(self.closes, minute)
        return max(minute, self.opens[k]) if k < len(self.opens) else CLOCK

    def closing(self, minute: int) -> int:
        """The end of the stretch that holds `minute`, or else of the next."""
        k = bisect_right(self.closes, minute)
        return self.closes[k] if k < len(self.closes) else CLOCK

    def open_before(self, minute: int) -> int:
        """The open minutes from 0 up to `minute`."""
        k = bisect_right(self.closes, minute)
        return self.before[k] + (max(minute - self.opens[k], 0) if k < len(self.opens) else 0)

    def open_between(self, first: int, last: int) -> int:
        return self.open_before(last) - self.open_before(first)

    def advance(self, minute: int, work: int) -> int:
        """When `work` open minutes from `minute` have passed. Work that ends at closing ends then."""
        if work <= 0:
            return minute
        total = self.open_before(minute) + work
        k = bisect_left(self.before, total) - 1
        return self.opens[k] + total - self.before[k] if k < len(self.opens) else CLOCK

    def retreat(self, minute: int, work: int) -> int:
        """The last minute from which `work` open minutes pass by `minute`; negative if there is none."""
        if work <= 0:
            return minute
        total = self.open_before(minute) - work
        k = bisect_right(self.before, total) - 1
        return total if total < 0 else self.opens[k] + total - self.before[k]


ALWAYS_OPEN = Calendar([(0, CLOCK)])

"""A plan's days and weeks. Without a `start` they are counted from minute 0."""

import datetime

from jaxfab.factory.checking.wording import day_name
from jaxfab.factory.model import Factory
from jaxfab.factory.model.clock import DAY


class Days:
    """Day 0 holds minute 0, and so does week 0. Weeks begin on Monday."""

    def __init__(self, factory: Factory) -> None:
        self._clock = factory.clock
        self._weekday = self._clock.start.weekday() if self._clock else 0

    def day_of(self, minute: int) -> int:
        if self._clock is None:
            return minute // DAY
        return self._clock.date(minute).toordinal() - self._clock.start.toordinal()

    def midnight(self, day: int) -> int:
        """The day's first minute."""
        if self._clock is None:
            return day * DAY
        return self._clock.minute(self._clock.start.replace(hour=0, minute=0) + datetime.timedelta(day))

    def week_of(self, minute: int) -> int:
        return (self.day_of(minute) + self._weekday) // 7

    def monday(self, week: int) -> int:
        return 7 * week - self._weekday

    def date(self, day: int) -> datetime.date | None:
        return self._clock.start.date() + datetime.timedelta(day) if self._clock else None

    def name(self, day: int) -> str:
        dated = self.date(day)
        return day_name(dated) if dated else f"Day {day + 1:,}"

    def week_name(self, week: int) -> str:
        return self.name(self.monday(week)) if self._clock else f"Week {week + 1:,}"

"""From dates to the factory's minutes, and back."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

HOUR, DAY, WEEK = 60, 1440, 10_080  # minutes
_MINUTE = timedelta(minutes=1)


class Clock:
    """Dates are in local time, and minutes are those that really pass from `start`.

    An hour that the clocks repeat is taken at its first passing. A time that they skip is read as if they
    had not changed yet, so that 02:30 is 03:30.
    """

    def __init__(self, start: datetime, timezone: str | None = None) -> None:
        self._given, self._zone = start, ZoneInfo(timezone) if timezone else None
        if self._zone:
            self._given = (start if start.tzinfo else start.replace(tzinfo=self._zone)).astimezone(UTC)
        self.start = self.date(0)

    def minute(self, moment: datetime) -> int:
        """To the nearest minute. A `moment` that has no offset of its own is in local time."""
        if self._zone and not moment.tzinfo:
            moment = moment.replace(tzinfo=self._zone)
        if moment.tzinfo and not self._given.tzinfo:
            raise ValueError(
                f"{moment} has a time zone; set timezone in factory.toml, or give start one, as in +01:00"
            )
        return round((moment - (self._given if moment.tzinfo else self.start)) / _MINUTE)

    def date(self, minute: int) -> datetime:
        """What the plant's clocks show at `minute`. It carries no time zone."""
        moment = self._given + int(minute) * _MINUTE
        return (moment.astimezone(self._zone) if self._zone else moment).replace(tzinfo=None)


def is_timezone(name: object) -> bool:
    try:
        return isinstance(name, str) and bool(ZoneInfo(name))
    except (KeyError, ValueError, OSError):
        return False

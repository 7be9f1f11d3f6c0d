"""How a plan differs from the one before it."""

from collections.abc import Sequence
from typing import NamedTuple

from jaxfab.factory.model import Job


class LotChange(NamedTuple):
    lot: str
    due: int | None
    before: int | None  # its finish in the previous plan. None: it is new
    finish: int


class Move(NamedTuple):
    """A job that changed machine or day."""

    before: Job
    after: Job


class Release(NamedTuple):
    """A job that was to be kept, and had to be planned again."""

    job: Job  # as in the previous plan
    cause: str  # such as "maintenance of Saw from minute 600 to 900"


class Changes(NamedTuple):
    now: int = 0  # the minute before which nothing new begins
    kept: int = 0  # jobs that were not planned again
    newly_late: Sequence[LotChange] = ()
    saved: Sequence[LotChange] = ()  # late before, and now on time
    new: Sequence[LotChange] = ()
    dropped: Sequence[str] = ()  # lots that have left the book
    moved: Sequence[Move] = ()
    released: Sequence[Release] = ()

"""A progress bar on a terminal, and an occasional plain line anywhere else."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from jaxfab.cli.shared.console import say

if TYPE_CHECKING:
    from tqdm import tqdm

_LINE_SECONDS = 15


class Progress:
    def __init__(self, label: str, *, quiet_seconds: float = 0) -> None:
        """Nothing is shown for the first `quiet_seconds`."""
        self._label, self._start = label, time.monotonic()
        self._due = self._start + quiet_seconds
        self._terminal = sys.stderr is not None and sys.stderr.isatty()
        self._bar: tqdm | None = None

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def update(self, share: float, figures: str) -> None:
        now = time.monotonic()
        if now < self._due:
            return
        minutes, seconds = divmod(int(now - self._start), 60)
        text = f"{minutes}:{seconds:02}, {figures}"
        if not self._terminal:
            self._due = now + _LINE_SECONDS
            say(f"{self._label} {share:4.0%} {text}")
            return
        if self._bar is None:
            from tqdm import tqdm

            layout = self._label + " {percentage:3.0f}% |{bar:12}| {desc}"
            self._bar = tqdm(total=1.0, bar_format=layout, dynamic_ncols=True, leave=False, file=sys.stderr)
        self._due, self._bar.n = now + 0.1, share
        self._bar.set_description_str(text)


@contextmanager
def evaluating() -> Iterator[Callable[[int, int], None]]:
    """Yield an evaluation's `progress`, which shows a bar."""
    with Progress("evaluating", quiet_seconds=2) as bar:
        yield lambda done, total: bar.update(done / total, f"{done:,} of {total:,} episodes")

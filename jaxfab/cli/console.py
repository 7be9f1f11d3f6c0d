"""Results go to standard output; progress, warnings and errors to standard error."""

import json
import math
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, TextIO

from jaxfab.common.errors import InputError, InputWarning

if TYPE_CHECKING:
    from tqdm import tqdm


def show(text: str) -> None:
    """Print a result. What the terminal's encoding lacks is escaped."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    show_bytes(f"{text}\n".encode(encoding, "backslashreplace"), encoding)


def show_bytes(data: bytes, encoding: str = "utf-8") -> None:
    if sys.stdout is None:
        return
    try:
        sys.stdout.flush()
        if hasattr(sys.stdout, "buffer"):
            view = memoryview(data)
            while view:  # an unbuffered stream may take only a part
                view = view[sys.stdout.buffer.write(view) :]
            sys.stdout.buffer.flush()
        else:
            sys.stdout.write(data.decode(encoding))
    except OSError as error:
        _abandon(sys.stdout)
        if isinstance(error, BrokenPipeError):
            raise
        raise InputError(f"standard output: cannot be written: {error.strerror}") from None


def show_json(value: object) -> None:
    show(json.dumps(_plain(value), indent=2, allow_nan=False))


def _plain(value: object) -> object:
    """JSON has no NaN."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value


def say(text: str) -> None:
    """Print a message, above any progress bar. Work goes on when nobody is listening."""
    if sys.stderr is None:
        return
    try:
        if "tqdm" in sys.modules:
            sys.modules["tqdm"].tqdm.write(text, file=sys.stderr)
        else:
            print(text, file=sys.stderr)
        sys.stderr.flush()
    except OSError:
        _abandon(sys.stderr)


def show_warning(message: Warning | str, *_: object, **__: object) -> None:
    say(f"warning: {message}")


@contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """Collects the warnings about input that are shown meanwhile."""
    noted, shown = [], warnings.showwarning

    def note(message: Warning | str, *where: object, **more: object) -> None:
        if isinstance(message, InputWarning):
            noted.append(str(message))
        shown(message, *where, **more)  # type: ignore[arg-type]

    warnings.showwarning = note
    try:
        yield noted
    finally:
        warnings.showwarning = shown


def _abandon(stream: TextIO) -> None:
    """Python would try the stream again as it exits, and complain."""
    with suppress(OSError, ValueError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


# A progress bar on a terminal, and an occasional plain line anywhere else.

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

"""Turn Ctrl-C and SIGTERM into a request to stop at the end of the round."""

import os
import signal
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import FrameType


class Stopped(KeyboardInterrupt):
    """Training was stopped by a signal, and has saved."""

    def __init__(self, folder: Path, number: int) -> None:
        super().__init__(f"stopped by {signal.Signals(number).name}; {folder} can be resumed")
        self.folder, self.number = folder, number


class StopSignals:
    """Within the block, `number` is the first signal that came, or 0. A later Ctrl-C interrupts at once."""

    def __init__(self) -> None:
        self.number, self._since = 0, 0.0
        self._before: dict[int, Callable[[int, FrameType | None], object] | int | None] = {}

    def __enter__(self) -> "StopSignals":
        if threading.current_thread() is threading.main_thread():
            self._before = {n: signal.signal(n, self._note) for n in (signal.SIGINT, signal.SIGTERM)}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _note(self, number: int, frame: FrameType | None) -> None:
        if not self.number:
            self.number, self._since = number, time.monotonic()
            with suppress(OSError):  # `print` must not be entered from a handler
                os.write(2, b"\nStopping at the end of this round, to save it. Ctrl-C again quits at once.\n")
        # Launchers pass on a signal that the process has also received itself, which is no second request.
        elif number == signal.SIGINT and time.monotonic() - self._since > 1:
            raise KeyboardInterrupt

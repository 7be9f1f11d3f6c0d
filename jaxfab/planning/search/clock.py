"""A clock that stands still while JAX compiles, so that a first run searches for as long as a later one."""

import time

from jax import monitoring

_pauses: list[tuple[float, float]] = []  # when each began, and the seconds of all up to its end


def now() -> float:
    """In seconds."""
    return time.monotonic() - _paused()


def _paused() -> float:
    return _pauses[-1][1] if _pauses else 0.0


def _note(event: str, start_time: float, end_time: float, **_: str | int) -> None:
    if event.startswith("/jax/core/compile/"):
        while _pauses and _pauses[-1][0] >= start_time:  # it lay within this one
            _pauses.pop()
        _pauses.append((start_time, _paused() + end_time - start_time))


monitoring.register_event_time_span_listener(_note)

"""One measurement of the throughput benchmark, and how it is timed."""

import time
from collections.abc import Callable
from typing import NamedTuple

Result = dict[str, float]


class Case(NamedTuple):
    part: str
    factory: str
    demand: str | None
    policy: str = "edd"
    cores: int | None = None  # None: all
    batch: float = 1.0  # episodes a core for environment steps; otherwise a multiple of the default
    quick: bool = False


def timed(run: Callable[[int], int], case: Case, seconds: float = 1.5) -> Result:
    """Call `run(number)`, which returns the jobs that it started, once to compile and then for `seconds`."""
    began = time.perf_counter()
    run(0)
    warm, jobs, calls = time.perf_counter(), 0, 0
    while not calls or (not case.quick and time.perf_counter() - warm < seconds):
        calls += 1
        jobs += run(calls)
    taken = time.perf_counter() - warm
    return {
        "dispatches_per_second": round(jobs / taken),
        "compile_seconds": max(0.0, warm - began - taken / calls),
    }

"""One measurement of the throughput benchmark, and how it is timed."""

import time
from collections.abc import Callable
from typing import NamedTuple

Result = dict[str, float]
WINDOWS = 3


class Case(NamedTuple):
    part: str
    factory: str
    demand: str | None
    policy: str = "edd"
    cores: int | None = None  # None: all
    batch: float = 1.0  # episodes a core for environment steps; otherwise a multiple of the default
    quick: bool = False


def timed(run: Callable[[int], int], case: Case, seconds: float = 1.0) -> Result:
    """Call `run(number)`, which returns the jobs that it started, once to compile and then in windows.

    The best window counts, as for the baseline: on a shared host, other tenants only ever slow one down.
    """
    began = time.perf_counter()
    run(0)
    warm, calls, rates = time.perf_counter(), 0, []
    for _ in range(1 if case.quick else WINDOWS):
        opened, first, jobs = time.perf_counter(), calls, 0
        while calls == first or (not case.quick and time.perf_counter() - opened < seconds):
            calls += 1
            jobs += run(calls)
        rates.append(jobs / (time.perf_counter() - opened))
    return {
        "dispatches_per_second": round(max(rates)),
        "compile_seconds": max(0.0, warm - began - (time.perf_counter() - warm) / calls),
    }

"""One measurement of the throughput benchmark, and how it is timed."""

import sys
import time
from collections.abc import Callable
from typing import NamedTuple

Result = dict[str, float]
WINDOWS = 5
WAITING = "waiting for my turn\n"


class Case(NamedTuple):
    part: str
    factory: str
    demand: str | None
    policy: str = "edd"
    cores: int | None = None  # None: all
    batch: float = 1.0  # episodes a core for environment steps; otherwise a multiple of the default
    quick: bool = False
    in_turns: bool = False  # with other processes, so that all meet the same swings of the host


def await_turn(case: Case) -> None:
    if case.in_turns:
        print(end=WAITING, flush=True)
        sys.stdin.readline()


def timed(run: Callable[[int], int], case: Case, seconds: float = 1.0) -> Result:
    """Call `run(number)`, which returns the jobs that it started, once to compile and then in windows.

    The best window counts: on a shared host, other tenants only ever slow one down.
    """
    began = time.perf_counter()
    run(0)
    first_call, warm, calls, rates = time.perf_counter() - began, 0.0, 0, []
    for _ in range(1 if case.quick else WINDOWS):
        await_turn(case)
        opened, first, jobs = time.perf_counter(), calls, 0
        while calls == first or (not case.quick and time.perf_counter() - opened < seconds):
            calls += 1
            jobs += run(calls)
        length = time.perf_counter() - opened
        rates.append(jobs / length)
        warm += length
    return {
        "dispatches_per_second": round(max(rates)),
        "compile_seconds": max(0.0, first_call - warm / calls),
    }

"""Measure one case, given as JSON, in a process of its own with its own cores and peak memory."""

import json
import os
import resource
import sys
from importlib import import_module

from suites.throughput.case import Case, await_turn

MEASURES = {
    "steps": "own.steps",
    "rule": "own.rollouts",
    "policy": "own.rollouts",
    "training": "own.training",
    "tenfold": "own.rollouts",
    "wider": "own.rollouts",
    "compile": "peers.compiling",
    "compile_jumanji": "peers.compiling",
    "shop": "peers.in_jaxfab",
    "lots": "peers.in_lots_view",
    "jumanji": "peers.in_jumanji",
    "job_shop_lib": "peers.in_job_shop_lib",
    "baseline": "baseline.baseline",
}

if __name__ == "__main__":
    case = Case(*json.loads(sys.argv[1]))
    await_turn(case)
    if hasattr(os, "sched_setaffinity"):  # before JAX is imported and counts its threads
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: case.cores])
    os.environ["JAX_NUM_CPU_DEVICES"] = str(case.cores)
    module, function = MEASURES[case.part.removesuffix("_short")].split(".")
    result = getattr(import_module(f"suites.throughput.{module}"), function)(case)
    unit = 2**20 if sys.platform == "darwin" else 2**10
    result["peak_megabytes"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit
    await_turn(case)  # exiting takes a while too
    print(json.dumps(result))

"""Every part of the throughput benchmark, with one process running at a time."""

import json
import platform
import sys
from argparse import Namespace
from importlib.metadata import version
from importlib.util import find_spec
from typing import Any

from jaxfab import InputError
from jaxfab.common.atomic import write_atomic
from jaxfab.scenarios.built_in import demand_multiplier, open_factory
from suites.throughput.case import Case, Result
from suites.throughput.processes import in_turns, python, second_schedule
from suites.throughput.report import plot, ratios, table

# The default batch of each part comes first. It is also timed on one core; the others on all cores only.
Batches = dict[str, tuple[float, ...]]
BATCHES: Batches = {"steps": (64, 1), "rule": (1, 0), "policy": (1, 0), "training": (1, 4)}
LARGER = ("tenfold", "wider")
ONE_CORE: Batches = {"shop": (1,), "lots": (1,), "jumanji": (1, 1 / 16), "job_shop_lib": (1,)}
ONE_CORE |= {"shop_short": (1,), "jumanji_short": (1, 1 / 16), "baseline": (1,)}
COMPILING, COMMANDS = ("compile", "compile_jumanji"), ("schedule", "example")
PARTS = (*BATCHES, *LARGER, *ONE_CORE, *COMPILING, *COMMANDS)
HEADLINE = ("steps", "rule", "policy", "training", "wider", "baseline")


def cases(args: Namespace, cores: int) -> list[Case]:
    sizes = [(part, cores, batch) for part, batches in BATCHES.items() for batch in batches]
    sizes += [(part, 1, batches[0]) for part, batches in BATCHES.items() if cores > 1]
    sizes += [(part, 1, batch) for part, batches in ONE_CORE.items() for batch in batches]
    sizes += [(part, cores, 1) for part in (*LARGER, *COMPILING, *COMMANDS)]
    sizes.sort(key=lambda size: PARTS.index(size[0]))
    if args.quick or args.headline:
        sizes = [next(size for size in sizes if size[0] == part) for part in PARTS]
    policies = dict.fromkeys(("policy", "schedule"), args.policy or "default")
    return [
        Case(part, args.factory, args.demand, policies.get(part, "edd"), used, batch, args.quick)
        for part, used, batch in sizes
        if part in (args.only or (HEADLINE if args.headline else PARTS))
    ]


def missing(part: str) -> str | None:
    package = part.removesuffix("_short").removeprefix("compile_")
    if package in ("jumanji", "job_shop_lib") and not find_spec(package):
        return "not installed; it is in the extra 'peers'"
    return None


def comparison(case: Case) -> str:
    """Cases whose rates make a ratio take turns. The others go apart, to spare memory."""
    if case.part in COMMANDS:
        return case.part
    if case.part in COMPILING:
        return "compiling"
    if case.part in BATCHES and case.batch != BATCHES[case.part][0]:
        return "other batches"
    return "the peers" if case.part in ONE_CORE and case.part != "baseline" else "rollouts and training"


def run_all(args: Namespace) -> int:
    """Print the table, and return 1 if any part failed."""
    if unknown := set(args.only or ()) - set(PARTS):
        raise InputError(f"--only: there is no part {min(unknown)!r}. The parts are {', '.join(PARTS)}")
    demand_multiplier(args.demand, open_factory(args.factory))
    # Asked of another process: a child's peak memory starts at its parent's, so this one loads no JAX.
    cores = int(python("-c", "from jaxfab.xla.devices import usable_cores; print(usable_cores())")[0])
    wanted = cases(args, cores)
    left_out = {case.part: cause for case in wanted if (cause := missing(case.part))}
    wanted = [case for case in wanted if case.part not in left_out]
    found: dict[Case, Result] = {}
    for name in dict.fromkeys(map(comparison, wanted)):
        print(f"timing {name}", file=sys.stderr)
        group = [case for case in wanted if comparison(case) == name]
        measured = [second_schedule(*group)] if name in COMMANDS else in_turns(group)
        for case, result in zip(group, measured, strict=True):
            if isinstance(result, str):
                left_out[case.part] = f"failed: {result}"
            else:
                found[case] = result
    # A part's first row is taken for its default, so a part that failed once goes whole.
    found = {case: result for case, result in found.items() if case.part not in left_out}
    rows: list[dict[str, Any]] = [
        {"part": case.part, "cores": case.cores} | found[case] for case in wanted if case in found
    ]
    setting = {"factory": args.factory, "python": platform.python_version(), "jax": version("jax")}
    results = setting | {"format": 1, "rows": rows, "ratios": ratios(rows), "left_out": left_out}
    print(json.dumps(results) if args.json else table(results))
    if args.out:
        write_atomic(args.out / "throughput.json", json.dumps(results, indent=1))
        write_atomic(args.out / "throughput.html", plot(results))
    return int(len(found) < len(wanted))

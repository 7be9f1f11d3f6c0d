"""The wafer fab HVLM of SMT2020: hot-first beside the published results, its speed, and other policies.

python benchmarks/fab.py [reference] [speed] [policies] --pyscfabsim FOLDER [--pypy PROGRAM] [--out FOLDER]
"""

import argparse
import json
import os
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

HERE = Path(__file__).resolve().parent
sys.path.append(str(HERE.parent))  # so that it also runs in a checkout that is not installed

from quality import table  # noqa: E402

import jaxfab  # noqa: E402
from jaxfab.common.atomic import write_atomic  # noqa: E402
from jaxfab.common.confidence import mean_interval  # noqa: E402
from jaxfab.factory.importers import import_smt2020  # noqa: E402
from jaxfab.files.smt2020 import read_model  # noqa: E402
from jaxfab.model.calendar import DAY  # noqa: E402

Rows = list[dict[str, object]]
MODEL, RULE = "datasets/SMT2020_HVLM", "hot-first"
PEER_DAYS = 20  # two years would take it half an hour

# Each prints its dispatches and seconds. Loading is left out, and so are compiling and PyPy's first two days.
OURS = """
import json, resource, sys, time
import jaxfab
from jaxfab.factory.importers import import_smt2020
from jaxfab.sim.instance import drawn_episodes
from jaxfab.sim.runner import TEST, draw_episodes

factory, rule = import_smt2020(sys.argv[1]).factory, jaxfab.load_policy("hot-first")
instance = drawn_episodes(factory, 1, shifts=round(float(sys.argv[2]) * 1440 / factory.shift_minutes))
episode, began = draw_episodes(instance, 0, TEST, [0]), time.perf_counter()
rule.play(factory, instance.arrays._replace(horizon=instance.arrays.shift), episode)
compiled = time.perf_counter()
jobs = rule.play(factory, instance.arrays, episode)[0].jobs.item()
seconds, peak = time.perf_counter() - compiled, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
print(json.dumps({"dispatches": jobs, "seconds": seconds, "peak MB": peak, "compiling, s": compiled - began}))
"""
THEIRS = """
import json, resource, sys, time, types
sys.modules["cloudpickle"] = types.ModuleType("cloudpickle")  # only its command saves anything
from simulation import greedy

stop = float(sys.argv[2]) * 86400
greedy.Randomizer().random.seed(0)
fab, jobs, began = greedy.FileInstance(greedy.read_all(sys.argv[1]), stop, True, []), 0, None
while not fab.next_decision_point() and fab.current_time < stop:
    if began is None and fab.current_time >= 2 * 86400:
        jobs, began = 0, time.perf_counter()
    machine, lots = greedy.get_lots_to_dispatch_by_machine(fab, greedy.dispatcher_map["fifo"])
    if lots is None:
        fab.usable_machines.remove(machine)
    else:
        jobs += len(lots)
        fab.dispatch(machine, lots)
seconds, peak = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
print(json.dumps({"dispatches": jobs, "seconds": seconds, "peak MB": peak}))
"""


def speed(args: argparse.Namespace) -> list[Rows]:
    """One after the other, on the same core."""
    core = {min(os.sched_getaffinity(0))}
    variables = os.environ | {"PYTHONPATH": str(HERE.parent), "JAX_ENABLE_COMPILATION_CACHE": "false"}
    variables.pop("JAX_COMPILATION_CACHE_DIR", None)
    cases = {
        "PySCFabSim under PyPy": (args.pypy, THEIRS, PEER_DAYS),
        "jaxfab": (sys.executable, OURS, args.days),
    }
    rows: Rows = []
    rates: list[float] = []
    for name, (program, script, days) in cases.items():
        said = subprocess.check_output(
            [program, "-c", script, MODEL, str(days)],
            cwd=args.pyscfabsim,
            env=variables,
            preexec_fn=partial(os.sched_setaffinity, 0, core),
        )
        found = json.loads(said.splitlines()[-1])
        rates.append(found["dispatches"] / found["seconds"])
        rows.append(
            {
                "simulator": name,
                "days": days,
                **found,
                "dispatches/s": rates[-1],
                "ratio": rates[-1] / rates[0],
            }
        )
    return [rows]


def _published(args: argparse.Namespace, kind: str) -> dict[str, dict[str, float]]:
    lines = (args.pyscfabsim / f"datasets/{kind}_SMT2020_HVLM.txt").read_text().splitlines()
    header, *rows = map(str.split, filter(str.strip, lines))
    return {name: dict(zip(header[1:], map(float, cells), strict=True)) for name, *cells in rows}


def reference(args: argparse.Namespace) -> list[Rows]:
    """From minute 0, since the published counts fit that."""
    factory = import_smt2020(args.pyscfabsim / MODEL).factory
    found = jaxfab.evaluate(factory, [RULE], days=args.days, episodes=args.episodes)
    classes: Rows = []
    for name, theirs in _published(args, "lots").items():
        own = found.classes[RULE][name]
        classes.append(
            {
                "class": name,
                "lots finished": own["lots"],
                "published lots": theirs["th"],
                "lots, ratio": own["lots"] / theirs["th"],
                "cycle time, days": f"{own['cycle_time'] / DAY:.1f}",
                "published days": f"{theirs['act']:.1f}",
                "days, ratio": own["cycle_time"] / DAY / theirs["act"],
                "on time": f"{own['completion_rate']:.0%}",
                "published on time": f"{theirs['on_time']:.0f}%",
            }
        )
    tools = read_model(args.pyscfabsim / MODEL).tools
    groups: list[tuple[float, dict[str, object]]] = []
    for name, theirs in _published(args, "machines").items():
        own = found.stations[RULE][name]
        available = 1 - own["repair"] - own["maintenance"]
        ours = {"available": available, "used": (own["busy"] + own["converting"]) / available}
        ours["converting"] = own["converting"]
        row: dict[str, object] = {"tool group": name, "cascading": "yes" * bool(tools[name].get("STNCAP"))}
        for (label, share), key in zip(ours.items(), ("avail", "util", "setup"), strict=True):
            row |= {f"{label}, %": f"{100 * share:.1f}", f"published {label}": f"{theirs[key]:.1f}"}
        apart = max(abs(100 * available - theirs["avail"]), abs(100 * ours["used"] - theirs["util"]))
        groups.append((apart, row | {"points apart": f"{apart:.1f}"}))
    return [classes, [row for _, row in sorted(groups, key=lambda pair: -pair[0])]]


def policies(args: argparse.Namespace) -> list[Rows]:
    """After a warm-up of half the days. Then the last policy less each other one, episode by episode."""
    factory = import_smt2020(args.pyscfabsim / MODEL).factory
    found = jaxfab.evaluate(
        factory, [RULE, *args.policy], days=args.days, warm_up=args.days / 2, episodes=args.episodes
    )
    figures = {
        name: {
            "late lots, %": 100 * (1 - own["completion_rate"]),
            "work in process": own["wip"],
            "lots finished a day": own["throughput"],
            "overruns a day": own["overruns"] / (args.days / 2),
        }
        for name, own in found.episodes.items()
    }
    means: Rows = [
        {"policy": name, **{figure: f"{x.mean():.2f}" for figure, x in own.items()}}
        for name, own in figures.items()
    ]
    last = list(figures)[-1]
    differences: Rows = [
        {f"{last}, less": name}
        | {key: "{:+.2f} ± {:.2f}".format(*mean_interval(figures[last][key] - x)) for key, x in own.items()}
        for name, own in figures.items()
        if name != last
    ]
    return [means, differences]


# speed is first, since a process's peak memory starts at its parent's.
PARTS: dict[str, Callable[[argparse.Namespace], list[Rows]]] = {
    part.__name__: part for part in (speed, reference, policies)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; by default all")
    parser.add_argument("--pyscfabsim", type=Path, required=True, help="a checkout, with its folder datasets")
    parser.add_argument("--pypy", default="pypy3", help="the program")
    parser.add_argument("--policy", nargs="+", default=["default"], help="to compare with hot-first")
    parser.add_argument("--days", type=int, default=730)
    parser.add_argument("--episodes", type=int, default=5)
    parser.add_argument("--out", type=Path, help="a folder for each part's rows, as JSON")
    args = parser.parse_args()
    if unknown := set(args.parts) - PARTS.keys():
        parser.error(f"there is no part {min(unknown)}")
    if not (args.pyscfabsim / MODEL).is_dir():
        parser.error(f"{args.pyscfabsim} has no folder {MODEL}")
    jaxfab.use_cache()
    for name in (name for name in PARTS if name in args.parts or not args.parts):
        tables = PARTS[name](args)
        if args.out:
            write_atomic(args.out / f"{name}.json", json.dumps(tables, indent=1) + "\n")
        print(f"## {name}", *map(table, tables), sep="\n\n", flush=True)


if __name__ == "__main__":
    main()

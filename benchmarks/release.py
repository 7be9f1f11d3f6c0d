"""Time what a user waits for, and the rates of dispatch, beside an earlier commit in the same run.

python benchmarks/release.py [--commit 02addc4] [--out FILE]
"""

import argparse
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

HERE = Path(__file__).resolve().parent
sys.path.append(str(HERE.parent))  # so that it also runs in a checkout that is not installed

from quality import table  # noqa: E402
from suites.throughput.case import Case  # noqa: E402
from suites.throughput.processes import in_turns  # noqa: E402

from jaxfab.common.atomic import write_atomic  # noqa: E402
from jaxfab.xla.devices import usable_cores  # noqa: E402

TRIES = 3  # of each wait, in turns. The shortest counts, since a shared host only ever slows one down
RATES = {"EDD": ("rule", "edd"), "the bundled policy": ("policy", "default"), "training": ("training", "edd")}

# Only public names, which every release has.
WORKBOOK = """
import time
from datetime import datetime
from jaxfab import Factory, Job, Lot, Machine, RouteStep, write_schedule

steps = [RouteStep("A", n, f"op{n}", f"M{n}", minutes_per_lot=20) for n in range(10)]
factory = Factory([Machine(f"M{n}") for n in range(10)], steps, start=datetime(2030, 1, 14))
lots = [Lot(f"L{i}", "A", due=20 * i + 300) for i in range(2000)]
jobs = [
    Job(lot.name, "A", n, f"op{n}", f"M{n}", 0, 20 * (i + n), 20 * (i + n + 1))
    for i, lot in enumerate(lots)
    for n in range(10)
]
began = time.perf_counter()
write_schedule(jobs, "plan.xlsx", factory, lots)
print(time.perf_counter() - began)
"""


def waits(checkout: Path) -> dict[str, float]:
    """In seconds."""
    with tempfile.TemporaryDirectory() as scratch:
        variables = {"PYTHONPATH": str(checkout), "JAX_COMPILATION_CACHE_DIR": f"{scratch}/cache"}
        variables["PYTHONDONTWRITEBYTECODE"] = ""

        def python(*arguments: str) -> tuple[float, bytes]:
            began, command = time.perf_counter(), [sys.executable, *arguments]
            done = subprocess.run(
                command, cwd=scratch, env=os.environ | variables, capture_output=True, check=True
            )
            return time.perf_counter() - began, done.stdout

        python("-m", "compileall", "-q", str(checkout / "jaxfab"))  # as pip does
        python("-c", "import flax.linen, jinja2, openpyxl, plotly.offline, scipy.optimize")
        python("-m", "jaxfab", "init", "shop")
        schedule = "-m", "jaxfab", "schedule", "shop/orders/book.csv", "--factory", "shop", "--out"
        return {
            "seconds for the example's `schedule`, first time": python(*schedule, "first.csv")[0],
            "the same, second time": python(*schedule, "second.csv")[0],
            "seconds to write a workbook of 20,000 jobs": float(python("-c", WORKBOOK)[1]),
        }


def rates(*checkouts: Path) -> list[dict[str, float]]:
    """Each checkout's, by its own throughput benchmark. They take turns."""
    found: list[dict[str, float]] = [{} for _ in checkouts]
    for name, (part, policy) in RATES.items():
        case = Case(part, "long-term", None, policy, usable_cores())
        for own, result in zip(found, in_turns([case] * len(checkouts), checkouts), strict=True):
            if isinstance(result, str):
                sys.exit(f"{name}: {result}")
            own[f"thousand dispatches a second: {name}"] = result["dispatches_per_second"] / 1000
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--commit", default="02addc4", help="by default version 0.2.0")
    parser.add_argument("--out", type=Path, help="a JSON file for the rows")
    args = parser.parse_args()
    archive = subprocess.run(
        ["git", "archive", args.commit, "jaxfab", "benchmarks"], cwd=HERE.parent, stdout=subprocess.PIPE
    )
    if archive.returncode:
        parser.error(f"git cannot give the commit {args.commit}")
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
        tries = [(waits(Path(folder)), waits(HERE.parent)) for _ in range(TRIES)]
        old, new = ({name: min(x[name] for x in own) for name in own[0]} for own in zip(*tries, strict=True))
        for figures, more in zip((old, new), rates(Path(folder), HERE.parent), strict=True):
            figures |= more
    rows: list[dict[str, object]] = [
        {"figure": name, args.commit: f"{old[name]:.1f}", "now": f"{now:.1f}", "ratio": now / old[name]}
        for name, now in new.items()
    ]
    if args.out:
        write_atomic(args.out, json.dumps(rows, indent=1) + "\n")
    print(table(rows))


if __name__ == "__main__":
    main()

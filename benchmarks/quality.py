"""Measure the quality of schedules. Each part's figures go to a JSON file; a part already there is skipped.

python benchmarks/quality.py [PART...] [--data FOLDER] [--out FOLDER] [--redo]
"""

import argparse
import json
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
sys.path.append(str(HERE.parent))  # so that it also runs in a checkout that is not installed

from suites.quality import learning, public, research, shops  # noqa: E402
from suites.quality.bench import Bench  # noqa: E402

from jaxfab import InputError  # noqa: E402
from jaxfab.common.atomic import write_atomic  # noqa: E402
from jaxfab.xla.devices import use_cores  # noqa: E402

SYNTHETIC = (*learning.PARTS, *research.PARTS)
PARTS = {
    part.__name__.replace("_", "-"): part
    for part in (*public.PARTS, *shops.PARTS, *research.PUBLIC_PARTS, *SYNTHETIC)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; by default all")
    parser.add_argument(
        "--data",
        type=Path,
        help="the folder of public data; without it the default parts are the synthetic ones",
    )
    parser.add_argument("--out", type=Path, default=HERE / "results" / "quality")
    parser.add_argument(
        "--runs", type=Path, default=Path("runs/quality"), help="where training runs are kept"
    )
    parser.add_argument("--redo", action="store_true", help="measure again; runs that are there are reused")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies every budget, for a quick try")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"unknown part {min(unknown)}")
    if args.scale != 1 and args.out == parser.get_default("out"):
        parser.error("--scale needs its own --out and --runs")

    use_cores()
    bench = Bench(args.data, args.runs, args.scale)
    possible = [name for name, part in PARTS.items() if args.data or part in SYNTHETIC]
    for name in args.parts or possible:
        path = args.out / f"{name}.json"
        if args.redo or not path.exists():
            try:
                rows = ",\n".join(json.dumps(row) for row in PARTS[name](bench))
            except InputError as error:
                parser.error(str(error))
            write_atomic(path, f"[\n{rows}\n]\n")
        print(f"## {name}\n\n{table(json.loads(path.read_text()))}\n", flush=True)


def table(rows: list[dict[str, object]]) -> str:
    def shown(cell: object) -> str:
        if isinstance(cell, float):
            return f"{cell:,.0f}" if abs(cell) >= 100 else f"{cell:.3f}"
        return f"{cell:,}" if isinstance(cell, int) else str(cell)

    names = list(dict.fromkeys(name for row in rows for name in row))
    lines = [names, ["---"] * len(names), *([shown(row.get(name, "")) for name in names] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


if __name__ == "__main__":
    main()

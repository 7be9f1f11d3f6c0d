"""Rerun the experiments of Jang et al. (arXiv 2409.13571) on synthetic factories, and write their tables.

It runs the cells that lack a result at their full budget, so a stopped run goes on where it was.
"""

import argparse
import os
import sys
from collections.abc import Sequence
from fnmatch import fnmatch
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path.append(str(ROOT))  # so that it also runs in a checkout that is not installed

from suites.paper.cells import Budget, cells, read_result, write_result  # noqa: E402

from jaxfab import InputError  # noqa: E402

QUICK = Budget(
    scenarios=("long-term",),
    episodes=32,
    plus=16,
    study=16,
    tests=4,
    validation=4,
    seeds=2,
    settings={"hidden": 16, "round_episodes": 16, "batch": 128},
)


def parser() -> argparse.ArgumentParser:
    flags = argparse.ArgumentParser(description=__doc__)
    flags.add_argument(
        "--only",
        nargs="*",
        metavar="PATTERN",
        help="run only these cells, as 'long-term-*'; with no pattern, only write the tables",
    )
    flags.add_argument(
        "--redo", nargs="+", default=[], metavar="PATTERN", help="run these cells again, as '*-fast'"
    )
    flags.add_argument("--list", action="store_true", help="list the cells and whether each is done")
    flags.add_argument("--quick", action="store_true", help="tiny networks and budgets, to see that it runs")
    flags.add_argument(
        "--up-to", type=int, metavar="N", help="stop training at N episodes; a later run goes on from there"
    )
    flags.add_argument("--scenarios", nargs="+", metavar="FACTORY", help="in place of the built-in two")
    flags.add_argument(
        "--out", type=Path, help="a folder for results, tables and figures, in place of the repository's"
    )
    flags.add_argument("--weights", type=Path, help="a folder in which to keep each model's weights")
    return flags


def main(arguments: Sequence[str] | None = None) -> None:
    options = parser().parse_args(arguments)
    budget = QUICK if options.quick else Budget()
    budget = budget._replace(scenarios=tuple(options.scenarios or budget.scenarios))
    if options.up_to is not None and options.up_to < 1:
        raise InputError(f"--up-to must be at least 1, not {options.up_to}")
    out = options.out or (ROOT / "runs" / "paper" if options.quick or options.scenarios else None)
    folder, page, appendix = (
        ROOT / "benchmarks/results/paper",
        ROOT / "docs/paper.md",
        ROOT / "benchmarks/results/paper.md",
    )
    if out:
        folder, page, appendix = out, out / "paper.md", out / "paper-tables.md"
    checkpoints = (out or ROOT / "runs" / "paper-benchmark") / "checkpoints"
    for pattern in [*(options.only or []), *options.redo]:
        if not any(fnmatch(cell.name, pattern) for cell in cells(budget)):
            raise InputError(f"no cell is named like {pattern!r}; --list shows them")

    for cell in cells(budget):
        again = any(fnmatch(cell.name, pattern) for pattern in options.redo)
        wanted = options.only is None or any(fnmatch(cell.name, pattern) for pattern in options.only)
        whole, found = cell.episodes(budget), read_result(folder, cell)
        episodes = min(whole, options.up_to or whole)
        missing = again or found is None or found["episodes"] < episodes
        if options.list:
            print(cell.name, "to do" if missing else "done")
        elif again or (wanted and missing):
            from suites.paper.runs import Runner

            from jaxfab.xla.devices import use_cores

            use_cores()
            runner = Runner(cell, budget, checkpoints, lambda text: print(text, file=sys.stderr, flush=True))
            if again:
                runner.forget()
            result = runner.run(episodes, options.weights)
            write_result(folder, cell, result)
            if result["episodes"] >= whole:
                runner.forget()
            print(f"{cell.name}: done", flush=True)
    if not options.list:
        from suites.paper.page import write_page

        write_page(
            page,
            appendix,
            budget,
            {cell: found for cell in cells(budget) if (found := read_result(folder, cell))},
        )
        print(f"Wrote {os.path.relpath(page)}")


if __name__ == "__main__":
    try:
        main()
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)

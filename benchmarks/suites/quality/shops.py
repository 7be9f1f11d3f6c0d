"""Public shops with published optima or best known values, and CP-SAT on the same."""

import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from statistics import mean

import jaxfab
from jaxfab.factory.importers import Imported, import_fjsp, import_flowshop, import_upmsp, import_wtsds
from jaxfab.model import Factory
from suites.quality.bench import Bench, Row, Rows
from suites.quality.cp_sat import solve

DEFAULT_EFFORT = 10_000  # of these books, for a benchmark at another scale
SECONDS = 3  # of the comparison with CP-SAT


@dataclass(frozen=True)
class Shops:
    folder: str
    file: str  # with {} for the instance's name
    read: Callable[[Path], Imported]
    figure: str
    published: Mapping[str, int]
    effort: int | None = None

    def factories(self, bench: Bench) -> Iterator[tuple[str, Factory]]:
        """Those that are in the data folder."""
        folder = bench.public(self.folder)
        present = [name for name in self.published if (folder / self.file.format(name)).exists()]
        if not present:
            raise jaxfab.InputError(f"{folder} has no file such as {self.file.format(min(self.published))}")
        for name in present:
            yield name, self.read(folder / self.file.format(name)).factory

    def search(
        self, name: str, factory: Factory, effort: int | None = None, seconds: float | None = None
    ) -> float:
        """It is cut short at the published value."""

        def stop(done: int, total: int, best: Mapping[str, float]) -> None:
            if best[self.figure] <= self.published[name]:
                raise KeyboardInterrupt

        (lots,) = factory.books.values()
        plan = jaxfab.schedule(lots, factory, effort=effort, seconds=seconds, progress=stop)
        return plan.figures[self.figure]

    def rows(self, bench: Bench) -> Rows:
        effort = self.effort if bench.scale == 1 else bench.scaled(self.effort or DEFAULT_EFFORT)
        for name, factory in self.factories(bench):
            greedy, began = self.search(name, factory, 0), time.process_time()
            row: Row = {"instance": name, "published": self.published[name], "policy": greedy}
            yield row | {
                "search": self.search(name, factory, effort),
                "CPU seconds": round(time.process_time() - began),
            }

    def with_mean_gap(self, bench: Bench) -> Rows:
        rows = list(self.rows(bench))
        gaps = {name: mean(row[name] / row["published"] - 1 for row in rows) for name in ("policy", "search")}
        yield from [*rows, {"instance": "mean gap", **{name: f"{gap:.1%}" for name, gap in gaps.items()}}]

    def counted(self, bench: Bench) -> Rows:
        rows = list(self.rows(bench))
        missed = [f"{row['instance']} ({row['search']:,})" for row in rows if row["search"]]
        yield {
            "instances": len(rows),
            "none late, by the policy": sum(not row["policy"] for row in rows),
            "by the search": len(rows) - len(missed),
            "missed, with tardiness": ", ".join(missed) or "none",
        }


def _named(values: Mapping[int, int]) -> dict[str, int]:
    return {str(number): value for number, value in values.items()}


_ONE_MACHINE = "wtsds", "wt_sds_{}.instance", import_wtsds, "weighted_tardiness"
ON_TIME = Shops(*_ONE_MACHINE, _named(dict.fromkeys([12, 17, 19, 21, 22, 23, *range(25, 41)], 0)))
# The first instance of each class from 41 to 120. The optima are those of Tanaka and Araki (2013).
WEIGHTED = Shops(
    *_ONE_MACHINE,
    _named({41: 69102, 51: 49208, 61: 75916, 71: 145007, 81: 383485, 91: 339933, 101: 352990, 111: 342752}),
)
PARALLEL = Shops(
    "upmsp",
    "I_{}_1.txt",
    import_upmsp,
    "makespan",
    {
        "12_3_S_1-99": 157,
        "12_3_S_1-124": 239,
        "50_10_S_1-9": 65,
        "50_10_S_1-124": 103,
        "50_20_S_1-49": 34,
        "100_10_S_1-124": 192,
        "100_20_S_1-99": 67,
    },
)
FLOW = Shops(
    "flow-shops",
    "{}.txt",
    import_flowshop,
    "tardiness",
    _named(dict.fromkeys([61, 62, 63, 76, 77, 82, 121], 0)),
)
BRANDIMARTE = Shops(
    "brandimarte",
    "{}.txt",
    import_fjsp,
    "makespan",
    {f"mk{i:02}": best for i, best in enumerate((40, 26, 204, 60, 172, 57, 139, 523, 307, 193), 1)},
    effort=20_000,
)
COMPARED = (
    (ON_TIME, "21"),
    (WEIGHTED, "41"),
    (PARALLEL, "50_10_S_1-124"),
    (FLOW, "61"),
    (BRANDIMARTE, "mk10"),
)


def one_machine_on_time(bench: Bench) -> Rows:
    return ON_TIME.counted(bench)


def one_machine(bench: Bench) -> Rows:
    return WEIGHTED.with_mean_gap(bench)


def parallel_machines(bench: Bench) -> Rows:
    return PARALLEL.with_mean_gap(bench)


def flow_shops(bench: Bench) -> Rows:
    return FLOW.counted(bench)


def brandimarte(bench: Bench) -> Rows:
    return BRANDIMARTE.with_mean_gap(bench)


def cp_sat(bench: Bench) -> Rows:
    """One instance of each set. Both have the same cores, and neither's time to build its model counts."""
    seconds = SECONDS * bench.scale
    for shops, name in COMPARED:
        factory = shops.read(bench.public(shops.folder) / shops.file.format(name)).factory
        yield {
            "instance": f"{shops.folder} {name}",
            "figure": shops.figure.replace("_", " "),
            "published": shops.published[name],
            f"search, {seconds:g} s": shops.search(name, factory, seconds=seconds),
            **{
                f"CP-SAT, {limit:g} s": solve(factory, shops.figure, limit)
                for limit in (seconds, 10 * seconds)
            },
        }


PARTS = (one_machine_on_time, one_machine, parallel_machines, flow_shops, brandimarte, cp_sat)

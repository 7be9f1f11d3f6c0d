"""A run's learning curve: one row a round, as CSV and for TensorBoard."""

import csv
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from jaxfab.common.atomic import write_atomic
from jaxfab.common.errors import InputError

Row = Mapping[str, float]  # episodes, seconds, then the figures that this round has
TIMINGS = ("seconds", "dispatches_per_second")  # the columns that a repeated run does not repeat
_DIGITS = 5


def new_row(episodes: int, seconds: float, figures: Mapping[str, float]) -> Row:
    """Figures keep five significant digits, or all of their whole part. NaN stands for not measured."""
    measured = {name: float(value) for name, value in figures.items() if not math.isnan(value)}
    rounded = {
        name: float(f"{value:.{_DIGITS}g}") if abs(value) < 10**_DIGITS else round(value, 0)
        for name, value in measured.items()
    }
    return {"episodes": episodes, "seconds": round(seconds, 2), **rounded}


def metrics_csv(rows: Sequence[Row]) -> str:
    columns = _columns(rows)
    return ",".join(columns) + "\n" + "".join(_line(row, columns) for row in rows)


def read_metrics(path: Path) -> list[Row]:
    with path.open(newline="", encoding="utf-8") as file:
        return [{name: float(cell) for name, cell in row.items() if cell} for row in csv.DictReader(file)]


def _columns(rows: Sequence[Row]) -> list[str]:
    return list(dict.fromkeys(["episodes", "seconds", *(name for row in rows for name in row)]))


def _line(row: Row, columns: Sequence[str]) -> str:
    return ",".join(repr(row[name]).removesuffix(".0") if name in row else "" for name in columns) + "\n"


class MetricsFile:
    """Keeps a CSV file equal to the rows so far. Checkpoints hold them too, so a write may fail."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._columns: list[str] = []  # empty while the file's content is unknown

    def update(self, rows: Sequence[Row]) -> None:
        """`rows` has grown by one since the last call."""
        columns, self._columns = self._columns, []
        with suppress(OSError, InputError):
            if columns and set(rows[-1]) <= set(columns):
                with self._path.open("a", encoding="utf-8", newline="") as file:
                    file.write(_line(rows[-1], columns))
            else:
                write_atomic(self._path, metrics_csv(rows))
                columns = _columns(rows)
            self._columns = columns


class TensorBoard:
    def __init__(self, folder: Path, rows: Sequence[Row]) -> None:
        """`rows` are those from before a resume. What a killed run logged after them is hidden."""
        from tensorboardX import SummaryWriter

        self._writer = SummaryWriter(str(folder), purge_step=0, flush_secs=10)
        for row in rows:
            self.add(row)

    def add(self, row: Row) -> None:
        for name, value in row.items():
            if name != "episodes":
                self._writer.add_scalar(name, value, int(row["episodes"]))

    def close(self) -> None:
        self._writer.close()

"""Read the tab-separated tables of an SMT2020 model."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TypeVar

from jaxfab.common.errors import InputError
from jaxfab.factory.formats.text import decode, read_bytes
from jaxfab.factory.model import limits
from jaxfab.factory.model.clock import DAY

T = TypeVar("T")

_MINUTES = {"sec": 1 / 60, "min": 1, "hr": 60, "day": DAY}


@dataclass(frozen=True)
class Row:
    path: Path
    line: int
    cells: Mapping[str, str]

    def fault(self, column: str, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}, column {column}: {cause}")

    def get(self, column: str) -> str:
        return self.cells.get(column.upper(), "")

    def text(self, column: str) -> str:
        if not self.get(column):
            raise self.fault(
                column, "the cell is empty" if column.upper() in self.cells else "no such column"
            )
        return self.get(column)

    def number(self, column: str, default: float | None = None, *, least: float = 0) -> float:
        if default is not None and not self.get(column):
            return default
        text = self.text(column)
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not least <= value <= limits.MINUTES:
            raise self.fault(column, f"expected a number from {least:g} to {limits.MINUTES:,}, not {text!r}")
        return value

    def minutes(self, column: str, units: str, default: float | None = None, *, least: float = 0) -> float:
        if default is not None and not self.get(column):
            return default
        return self.number(column, least=least) * self.one_of(units, _MINUTES, "unit of time")

    def date(self, column: str) -> datetime:
        text = self.text(column)
        for spelling in ("%m/%d/%y %H:%M:%S", "%m/%d/%Y %H:%M:%S"):
            try:
                return datetime.strptime(text, spelling)
            except ValueError:
                continue
        raise self.fault(column, f"expected a date like 01/31/18 07:30:00, not {text!r}")

    def one_of(self, column: str, known: Mapping[str, T], what: str) -> T:
        if self.text(column) not in known:
            raise self.fault(column, f"unknown {what} {self.get(column)!r}")
        return known[self.get(column)]


@dataclass(frozen=True)
class Model:
    name: str
    tools: dict[str, Row]  # by tool group
    routes: dict[str, list[Row]]  # by part
    orders: list[Row]
    in_process: list[Row]
    setups: list[Row]
    minimum_runs: list[Row]
    transport: list[Row]
    attachments: list[Row]  # which calendar applies to which tools
    breakdowns: dict[str, Row]  # by calendar
    maintenance: dict[str, Row]  # by calendar


def read_model(source: Path) -> Model:
    folder = _model_folder(source)

    def optional(name: str) -> list[Row]:
        return _read(folder / name) if (folder / name).exists() else []

    tool_file = folder / ("tool.txt" if (folder / "tool.txt").exists() else "tool.txt.1l")
    routes = {}
    for part, row in _by("PART", _read(folder / "part.txt")).items():
        steps = _read(folder / Path(row.text("ROUTEFILE")).name)
        routes[part] = [step for step in steps if step.text("ROUTE") == row.text("ROUTE")]
        if not routes[part]:
            raise row.fault("ROUTE", f"{row.get('ROUTEFILE')} has no step of {row.get('ROUTE')!r}")
        routes[part].sort(key=lambda step: step.number("STEP"))
    if not routes:
        raise InputError(f"{folder / 'part.txt'}: no part is listed")
    return Model(
        name=folder.resolve().name,
        tools=_by("STNFAM", _read(tool_file)),
        routes=routes,
        orders=_read(folder / "order.txt"),
        in_process=optional("WIP.txt"),
        setups=optional("setup.txt"),
        minimum_runs=optional("setupgrp.txt"),
        transport=optional("fromto.txt"),
        attachments=optional("attach.txt"),
        breakdowns=_by("DOWNCALNAME", optional("downcal.txt")),
        maintenance=_by("PMCALNAME", optional("pmcal.txt")),
    )


def _model_folder(source: Path) -> Path:
    if not source.is_dir():
        raise InputError(f"{source}: expected the folder of an SMT2020 model")
    if (source / "part.txt").exists():
        return source
    models = sorted(path.parent for path in source.glob("*/part.txt"))
    if not models:
        raise InputError(f"{source}: not an SMT2020 model, for it has no part.txt")
    if len(models) > 1:
        raise InputError(f"{source}: holds several models; name one of {', '.join(map(str, models))}")
    return models[0]


def _read(path: Path) -> list[Row]:
    lines = enumerate(decode(read_bytes(path, limits.FILE_BYTES), str(path)).splitlines(), start=1)
    rows = [(line, [cell.strip() for cell in text.split("\t")]) for line, text in lines if text.strip()]
    if not rows or len(rows[0][1]) < 2:
        raise InputError(f"{path}: expected a header of tab-separated column names")
    header = [name.upper() for name in rows[0][1]]
    blank = dict.fromkeys(header, "")
    return [Row(path, line, blank | dict(zip(header, cells, strict=False))) for line, cells in rows[1:]]


def _by(column: str, rows: list[Row]) -> dict[str, Row]:
    named: dict[str, Row] = {}
    for row in rows:
        if (first := named.setdefault(row.text(column), row)) is not row:
            raise row.fault(column, f"{row.get(column)!r} is already on line {first.line}")
    return named

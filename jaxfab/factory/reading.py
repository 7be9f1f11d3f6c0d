"""Read factories, order books and schedules."""

import csv
import dataclasses
import re
import tomllib
from pathlib import Path
from typing import Any

from jaxfab.factory import columns
from jaxfab.factory.model import Factory, Job, Lot


def _rows(path: Path, table: columns.Table) -> list[Any]:
    rows = []
    with path.open(encoding="utf-8-sig", newline="") as file:
        for cells in csv.DictReader(file):
            values: dict[str, Any] = {}
            for column in table.columns:
                cell = re.sub("^'(?='*[=+@-])", "", cells.get(column.header) or "")
                if cell or column.required:
                    values[column.field] = {"name": str, "number": float}.get(column.kind, int)(cell)
            if table is columns.ORDERS:
                values["minutes"] = {k[8:]: float(v) for k, v in cells.items() if ":" in k and v}
            rows.append(table.row(**values))
    return rows


def read_factory(path: str | Path) -> Factory:
    folder = Path(path)
    given = tomllib.loads((folder / "factory.toml").read_text())
    given.pop("format")
    given["default_demand"] = given.pop("demand", 1.0)
    for table in columns.FACTORY_TABLES:
        if (file := folder / f"{table.name}.csv").exists():
            given[table.name] = tuple(_rows(file, table))
    factory = Factory(**given)
    books = {file.stem: read_orders(file, factory) for file in sorted(folder.glob("orders/*.csv"))}
    return dataclasses.replace(factory, books=books)


def read_orders(path: str | Path, factory: Factory) -> tuple[Lot, ...]:
    return tuple(_rows(Path(path), columns.ORDERS))


def read_schedule(path: str | Path, factory: Factory) -> list[Job]:
    return _rows(Path(path), columns.SCHEDULE)

"""What each version of the files holds, and what becomes of the parts that are not read."""

from collections.abc import Iterable, Sequence

from jaxfab.common.errors import warn
from jaxfab.model import Factory, Lot, columns
from jaxfab.model.columns import Column, Table

# Columns whose empty cells mean something else where another is filled.
_DECIDED_BY = {("machines", "capacity"): "capacity_units", ("resources", "during"): "name"}


def pass_over_newer(place: str, version: int, since: int) -> None:
    """Warn that a part of the format `since`, at `place`, stands in a factory of an older one."""
    warn(
        f"{place}: is ignored, since the factory has format = {version}; "
        f"set format = {since} in its settings to use it"
    )


def columns_used(table: Table, rows: Sequence[object]) -> list[Column]:
    """The columns of format 1, and those later ones in which some of `rows` differ from the default."""

    def is_used(field: str) -> bool:
        default = getattr(table.row, field)
        deciding = _DECIDED_BY.get((table.name, field))
        return any(getattr(row, field) != default or (deciding and getattr(row, deciding)) for row in rows)

    return [column for column in table.columns if column.since == 1 or is_used(column.field)]


def version_for(factory: Factory, books: Iterable[Sequence[Lot]]) -> int:
    """The oldest format that holds `factory` and `books`, unless the factory's own files had a newer one."""
    tables = [(table, getattr(factory, table.name)) for table in columns.FACTORY_TABLES]
    tables += [(columns.ORDERS, lots) for lots in books]
    versions = [
        max(table.since, c.since) for table, rows in tables if rows for c in columns_used(table, rows)
    ]
    settings = columns.PLANNING_SETTINGS
    versions += [settings[key] for key in settings if getattr(factory, key) != getattr(Factory, key)]
    versions += [3] * any(row.has_times for row in factory.holidays)
    versions += [3] * bool(factory.staffing.people or factory.buffer_minutes)
    versions += [2] * bool(factory.due_time or factory.columns)
    return max(factory.format or 1, *versions, columns.NEWER_OBJECTIVES.get(factory.objective, 1))

"""Faults in a table's rows, gathered into one error."""

from collections.abc import Iterable, Sequence
from itertools import islice
from typing import NamedTuple

from jaxfab.common.errors import InputError
from jaxfab.factory.model import limits


class Fault(NamedTuple):
    table: str
    row: int | None  # an index into the table's rows; None for the table as a whole
    column: str
    cause: str
    other: int | None = None  # the row with which it clashes

    def describe(self, source: str, row_numbers: Sequence[int] | None = None) -> str:
        """The fault in words. Rows count from 1 unless their numbers in a file are given."""

        def row(index: int) -> str:
            return f"row {index + 1 if row_numbers is None else row_numbers[index]}"

        place = [source, "" if self.row is None else row(self.row), self.column and f"column {self.column}"]
        clash = "" if self.other is None else f" (see {row(self.other)})"
        return f"{', '.join(filter(None, place))}: {self.cause}{clash}"


class TableError(InputError):
    """Keeps its faults, so that a reader can say where in a file they stand."""

    faults: Sequence[Fault] = ()


def first_faults(faults: Iterable[Fault]) -> list[Fault]:
    """As many as are shown, and one more to tell that there are more."""
    return list(islice(faults, limits.FAULTS_SHOWN + 1))


def joined(lines: Sequence[str]) -> str:
    if len(lines) == 1:
        return lines[0]
    count = f"the first {limits.FAULTS_SHOWN}" if len(lines) > limits.FAULTS_SHOWN else len(lines)
    return "\n  ".join([f"{count} faults:", *lines[: limits.FAULTS_SHOWN]])


def refuse(faults: Iterable[Fault]) -> None:
    if found := first_faults(faults):
        error = TableError(joined([fault.describe(fault.table) for fault in found]))
        error.faults = found
        raise error

"""Turn rows into the bytes of a CSV file or a workbook, in which no name becomes a formula."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, datetime, time
from typing import TYPE_CHECKING, SupportsFloat, cast

from jaxfab.common.errors import InputError
from jaxfab.files.numbers import AMBIGUOUS

if TYPE_CHECKING:
    from xlsxwriter import Workbook
    from xlsxwriter.worksheet import Worksheet

Rows = Sequence[Sequence[object]]  # the header first; None is an empty cell

_FORMULA = re.compile("'*[=+@-]")
_DATE_FORMATS = {datetime: "yyyy-mm-dd hh:mm", date: "yyyy-mm-dd", time: "hh:mm"}
_SHEET_ROWS = 1_048_576  # the most that a spreadsheet opens
_PAGE_BREAKS = 1_023  # likewise


class Printed(list[Sequence[object]]):
    """Rows of a sheet for paper. A page ends wherever one of the first `page_columns` cells changes."""

    def __init__(self, rows: Rows, page_columns: int) -> None:
        super().__init__(rows)
        self.page_columns = page_columns


def unguarded(text: str) -> str:
    """Take off the apostrophe that kept a name from being a formula."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def csv_text(rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_csv_cell, row) for row in rows)
    return text.getvalue()


def _csv_cell(value: object) -> object:
    if isinstance(value, str):
        return f"'{value}" if _FORMULA.match(value) else value
    if isinstance(value, datetime):
        return value.isoformat(" ", "seconds" if value.second else "minutes")
    if isinstance(value, date | time):
        return value.isoformat()[: 5 if isinstance(value, time) else None]
    return value if value is None or isinstance(value, int) else _number_text(value)


def _number_text(value: object) -> str:
    number = float(cast(SupportsFloat, value))
    text = str(int(number) if number.is_integer() else number)
    # A fourth decimal keeps 1.234 from being read as 1234 where the decimal mark is a comma.
    return f"{text}0" if AMBIGUOUS.fullmatch(text) else text


def workbook_bytes(sheets: Mapping[str, Rows]) -> bytes:
    from xlsxwriter import Workbook

    for name, rows in sheets.items():
        if len(rows) > _SHEET_ROWS:
            raise InputError(f"sheet {name} would have {len(rows):,} rows, too many for .xlsx; write CSV")
    data = io.BytesIO()
    with Workbook(data, {"in_memory": True, "use_zip64": True}) as book:
        for name, rows in sheets.items():
            _fill(book, book.add_worksheet(name), rows)
    return data.getvalue()


class _Exact(float):
    """XlsxWriter would write 16 digits, one too few to read every number back as it was."""

    def __format__(self, _: str) -> str:
        return repr(float(self)).removesuffix(".0")


def _fill(book: "Workbook", sheet: "Worksheet", rows: Rows) -> None:
    dates = {kind: book.add_format({"num_format": shown}) for kind, shown in _DATE_FORMATS.items()}
    quoted = book.add_format({"quote_prefix": True})  # still text after the cell is edited
    sheet.freeze_panes(1, 0)
    sheet.autofilter(0, 0, len(rows) - 1, len(rows[0]) - 1)
    bold = book.add_format({"bold": True})
    for column, cells in enumerate(zip(*rows[:200], strict=True)):
        sheet.set_column(column, column, min(max(len(str(cell)) for cell in cells) + 4, 40))
        sheet.write_string(0, column, cells[0], bold)
    for row, values in enumerate(rows[1:], 1):
        for column, value in enumerate(values):
            if value is None or value == "":
                continue
            if isinstance(value, str) and value.startswith("<r>"):  # whole, XlsxWriter takes it for its XML
                sheet.write_rich_string(row, column, value[0], value[1], value[2:])
            elif isinstance(value, str):
                guarded = value[0] == "#" or _FORMULA.match(value)
                text = _csv_cell(value) if value[0] == "'" else value
                sheet.write_string(row, column, text, quoted if guarded else None)
            elif isinstance(value, date | time):
                sheet.write_datetime(row, column, value, dates.get(type(value), dates[datetime]))
            elif isinstance(value, bool):
                sheet.write_boolean(row, column, value)
            else:
                number = value if isinstance(value, int) else _Exact(cast(SupportsFloat, value))
                sheet.write_number(row, column, number)
    if isinstance(rows, Printed):
        _lay_out_pages(sheet, rows)


def _lay_out_pages(sheet: "Worksheet", rows: Printed) -> None:
    sheet.set_landscape()
    sheet.fit_to_pages(1, 0)
    sheet.hide_gridlines(0)
    sheet.repeat_rows(0)
    keys = [row[: rows.page_columns] for row in rows]
    sheet.set_h_pagebreaks([n for n in range(2, len(rows)) if keys[n] != keys[n - 1]][:_PAGE_BREAKS])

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
    from openpyxl.worksheet.worksheet import Worksheet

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
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    def cell(sheet: "Worksheet", value: object) -> object:
        if isinstance(value, date | time):
            made = WriteOnlyCell(sheet, value)
            made.number_format = _DATE_FORMATS.get(type(value), _DATE_FORMATS[datetime])
        elif not isinstance(value, int | str | None):
            # openpyxl would write 16 digits, one too few to read every number back as it was.
            made = WriteOnlyCell(sheet, _number_text(value))
            made.data_type = "n"
        elif isinstance(value, str) and (_FORMULA.match(value) or value.startswith("#")):
            made = WriteOnlyCell(sheet, _csv_cell(value) if value.startswith("'") else value)
            made.data_type, made.quotePrefix = "s", True  # still text after the cell is edited
        else:
            return None if value == "" else value
        return made

    for name, rows in sheets.items():
        if len(rows) > _SHEET_ROWS:
            raise InputError(f"sheet {name} would have {len(rows):,} rows, too many for .xlsx; write CSV")
    book = Workbook(write_only=True)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "A2"
        for number, values in enumerate(zip(*rows[:200], strict=True), 1):
            width = max(len(str(value)) for value in values) + 4
            sheet.column_dimensions[get_column_letter(number)].width = min(width, 40)
        sheet.auto_filter.ref = f"A1:{get_column_letter(len(rows[0]))}{len(rows)}"
        if isinstance(rows, Printed):
            _lay_out_pages(sheet, rows)
        header = [WriteOnlyCell(sheet, title) for title in rows[0]]
        for title in header:
            title.font = Font(bold=True)
        sheet.append(header)
        for row in rows[1:]:
            sheet.append([cell(sheet, value) for value in row])
    data = io.BytesIO()
    book.save(data)
    return data.getvalue()


def _lay_out_pages(sheet: "Worksheet", rows: Printed) -> None:
    from openpyxl.worksheet.pagebreak import Break
    from openpyxl.worksheet.properties import PageSetupProperties

    sheet.sheet_properties.pageSetUpPr = PageSetupProperties(fitToPage=True)
    sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
    sheet.print_options.gridLines, sheet.print_title_rows = True, "1:1"
    keys = [row[: rows.page_columns] for row in rows]
    for number in [n for n in range(2, len(rows)) if keys[n] != keys[n - 1]][:_PAGE_BREAKS]:
        sheet.row_breaks.append(Break(number))

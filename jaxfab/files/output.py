"""Turn rows into the bytes of a CSV file or a workbook, in which no name becomes a formula."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import date, datetime, time
from functools import lru_cache
from html import escape
from typing import TYPE_CHECKING, SupportsFloat, cast
from zipfile import ZIP_DEFLATED, ZipFile

from jaxfab.common.errors import InputError
from jaxfab.files.numbers import AMBIGUOUS

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.worksheet.worksheet import Worksheet

Rows = Sequence[Sequence[object]]  # the header first; None is an empty cell

_FORMULA = re.compile("'*[=+@-]")
# A spreadsheet may split a line at any of these, whatever the file's own delimiter and quotation marks.
_WITHIN = re.compile("(?<=[;\t\r\n])(?='*\"*[=+@-])")
_GUARD_WITHIN = re.compile("(?<=[;\t\r\n])'(?='*\"*[=+@-])")
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_DATE_FORMATS = {datetime: "yyyy-mm-dd hh:mm", date: "yyyy-mm-dd", time: "hh:mm"}
_SHEET_ROWS = 1_048_576  # the most that a spreadsheet opens
_PAGE_BREAKS = 1_023  # likewise


class Printed(list[Sequence[object]]):
    """Rows of a sheet for paper. A page ends wherever one of the first `page_columns` cells changes."""

    def __init__(self, rows: Rows, page_columns: int) -> None:
        super().__init__(rows)
        self.page_columns = page_columns


def unguarded(text: str) -> str:
    """Take off the apostrophes that kept a name from being a formula."""
    text = _GUARD_WITHIN.sub("", text)
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def csv_text(rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_csv_cell, row) for row in rows)
    return text.getvalue()


def marked(text: str) -> str:
    """For a CSV file. Without a byte-order mark, Excel reads it in the computer's own code page."""
    return text if text.isascii() else f"\ufeff{text}"


def _csv_cell(value: object) -> object:
    if isinstance(value, str):
        return "'" * bool(_FORMULA.match(value)) + _WITHIN.sub("'", value)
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
    """openpyxl writes all but the rows below each header. For those, libraries take several times as long."""
    from openpyxl import Workbook

    for name, rows in sheets.items():
        if len(rows) > _SHEET_ROWS:
            raise InputError(f"sheet {name} would have {len(rows):,} rows, too many for .xlsx; write CSV")
    book, frame, data = Workbook(), io.BytesIO(), io.BytesIO()
    book.remove(book.worksheets[0])
    for name, rows in sheets.items():
        _begin_sheet(book.create_sheet(name), rows)
    cell = _cell_writer(book.worksheets[0])
    _save_in_memory(book, frame)
    bodies = {sheet.path.lstrip("/"): rows for sheet, rows in zip(book, sheets.values(), strict=True)}
    with ZipFile(frame) as parts, ZipFile(data, "w", ZIP_DEFLATED, compresslevel=3) as whole:
        for name in parts.namelist():
            part = parts.read(name)
            if name in bodies:
                head, end, tail = part.partition(b"</sheetData>")
                part = b"".join([head, *_rows_xml(bodies[name], cell), end, tail])
            whole.writestr(name, part)
    return data.getvalue()


def _save_in_memory(book: "Workbook", target: io.BytesIO) -> None:
    """openpyxl itself takes each sheet through a temporary file, and fails badly on a full disk."""
    from openpyxl.drawing.spreadsheet_drawing import SpreadsheetDrawing
    from openpyxl.worksheet._writer import WorksheetWriter
    from openpyxl.writer.excel import ExcelWriter

    class Writer(ExcelWriter):
        def write_worksheet(self, sheet: "Worksheet") -> None:
            writer = WorksheetWriter(sheet, out=io.BytesIO())
            writer.write()
            sheet._drawing, sheet._rels = SpreadsheetDrawing(), writer._rels
            self._archive.writestr(sheet.path.lstrip("/"), writer.read())
            self.manifest.append(sheet)

    Writer(book, ZipFile(target, "w")).save()


def _begin_sheet(sheet: "Worksheet", rows: Rows) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    sheet.freeze_panes = "A2"
    for number, values in enumerate(zip(*rows[:200], strict=True), 1):
        width = max(len(str(value)) for value in values) + 4
        sheet.column_dimensions[get_column_letter(number)].width = min(width, 40)
    sheet.auto_filter.ref = f"A1:{get_column_letter(len(rows[0]))}{len(rows)}"
    sheet.calculate_dimension = lambda: sheet.auto_filter.ref  # with the rows that are added later
    if isinstance(rows, Printed):
        _lay_out_pages(sheet, rows)
    # A title may be a user's own.
    header = [WriteOnlyCell(sheet, _NOT_XML.sub("\ufffd", str(title))) for title in rows[0]]
    for title in header:
        title.font, title.data_type = Font(bold=True), "s"
    sheet.append(header)


def _cell_writer(sheet: "Worksheet") -> Callable[[object], str]:
    """From a value to its cell's XML after the address. Making it adds the styles to the sheet's workbook."""
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils.datetime import to_excel

    def style(**parts: object) -> int:
        sample = WriteOnlyCell(sheet)
        for name, value in parts.items():
            setattr(sample, name, value)
        return int(sample.style_id)

    dates = {kind: style(number_format=shown) for kind, shown in _DATE_FORMATS.items()}
    quoted = style(quotePrefix=True)  # still text after the cell is edited

    @lru_cache(2**16, typed=True)
    def cell(value: object) -> str:
        if isinstance(value, str):
            guarded = _FORMULA.match(value) or value.startswith("#")
            text = escape(
                _NOT_XML.sub("\ufffd", str(_csv_cell(value)) if unguarded(value) != value else value)
            )
            inner = f'<is><t xml:space="preserve">{text}</t></is>'
            return f' t="inlineStr" s="{quoted if guarded else 0}">{inner}</c>'
        if isinstance(value, date | time):
            return f' s="{dates.get(type(value), dates[datetime])}"><v>{to_excel(value)}</v></c>'
        if isinstance(value, bool):
            return f' t="b"><v>{value:d}</v></c>'
        return f"><v>{value if isinstance(value, int) else _number_text(value)}</v></c>"

    return cell


def _rows_xml(rows: Rows, cell: Callable[[object], str]) -> Iterator[bytes]:
    from openpyxl.utils import get_column_letter

    letters = [get_column_letter(column + 1) for column in range(len(rows[0]))]
    for number, row in enumerate(rows[1:], 2):
        cells = [
            f'<c r="{letter}{number}"{cell(value)}'
            for letter, value in zip(letters, row, strict=True)
            if value is not None and value != ""
        ]
        yield f'<row r="{number}">{"".join(cells)}</row>'.encode()


def _lay_out_pages(sheet: "Worksheet", rows: Printed) -> None:
    from openpyxl.worksheet.pagebreak import Break
    from openpyxl.worksheet.properties import PageSetupProperties

    sheet.sheet_properties.pageSetUpPr = PageSetupProperties(fitToPage=True)
    sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
    sheet.print_options.gridLines, sheet.print_title_rows = True, "1:1"
    keys = [row[: rows.page_columns] for row in rows]
    for number in [n for n in range(2, len(rows)) if keys[n] != keys[n - 1]][:_PAGE_BREAKS]:
        sheet.row_breaks.append(Break(number))

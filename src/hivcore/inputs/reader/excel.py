"""The rows of one sheet of an Excel workbook."""

import io
import warnings
import zipfile
from collections.abc import Callable, Iterator
from datetime import date, datetime
from typing import Any

from hivcore.inputs.errors import DataError, import_extra
from hivcore.inputs.reader.cells import MAX_BYTES, check_size, listed, name_key
from hivcore.inputs.reader.header import Row


def read_xlsx(content: bytes, sheet: str | int | None) -> list[Row]:
    """Read a sheet of an .xlsx or .xlsm workbook."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise DataError(
                "The file is a zip archive, but not an .xlsx workbook",
                remedy="Unpack it, or save the sheet as .xlsx or CSV.",
            )
        if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
            raise DataError(
                f"The workbook unpacks to more than the limit of {MAX_BYTES >> 30} GB",
                remedy="Save the one sheet as CSV.",
            )
    # openpyxl warns about styles and extensions that it would lose on saving; we never save.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")
        return _xlsx_rows(content, sheet)


def _xlsx_rows(content: bytes, sheet: str | int | None) -> list[Row]:
    openpyxl = import_extra("openpyxl", "files")
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True)
    name = _choose(
        [page.title for page in book.worksheets],
        sheet,
        lambda name: book[name].sheet_state == "visible" and any(_filled_cells(book[name])),
    )
    values = {}
    formulas = set()
    for cell in _filled_cells(book[name]):
        values[cell.row, cell.column] = cell.value
        if cell.data_type == "f":
            formulas.add((cell.row, cell.column))
    if formulas:
        results = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        values |= _results(results[name], formulas)

    columns = {j: k for k, j in enumerate(sorted({j for _, j in values}))}
    numbers = sorted({i for i, _ in values})
    check_size(len(numbers), len(columns))
    rows: dict[int, list[Any]] = {i: [""] * len(columns) for i in numbers}
    for (i, j), value in values.items():
        rows[i][columns[j]] = _plain(value)
    return list(rows.items())


def _cells(page: Any) -> Iterator[Any]:
    # Some programs record the wrong extent for a sheet, which would cut its rows off.
    page.reset_dimensions()
    for row in page.iter_rows():
        yield from row


def _filled_cells(page: Any) -> Iterator[Any]:
    return (cell for cell in _cells(page) if cell.value is not None)


def _results(page: Any, formulas: set[tuple[int, int]]) -> dict[tuple[int, int], Any]:
    """Give the values that the spreadsheet last worked out for its formulas."""
    results = {}
    for cell in _cells(page):
        place = getattr(cell, "row", 0), getattr(cell, "column", 0)
        if place not in formulas:
            continue
        if cell.value is None and cell.data_type == "n":
            raise DataError(
                f"Cell {cell.coordinate} holds a formula whose value was never worked out",
                remedy="Open the workbook in a spreadsheet program and save it again.",
            )
        results[place] = cell.value
    return results


def read_xls(content: bytes, sheet: str | int | None) -> list[Row]:
    """Read a sheet of an Excel 97–2003 workbook."""
    xlrd = import_extra("xlrd", "files")
    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO())

    def holds_data(name: str) -> bool:
        return bool(book.sheet_by_name(name).nrows and not book.sheet_by_name(name).visibility)

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return _plain(bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value)

    page = book.sheet_by_name(_choose(book.sheet_names(), sheet, holds_data))
    return [(i + 1, [value(cell) for cell in page.row(i)]) for i in range(page.nrows)]


def _plain(value: Any) -> Any:
    """Reduce a cell to a string, a number or a datetime."""
    if isinstance(value, float):
        return int(value) if value.is_integer() else value
    if isinstance(value, datetime) or type(value) is int:
        return value
    if isinstance(value, date):
        return datetime(value.year, value.month, value.day)
    return "" if value is None else str(value)


def _choose(names: list[str], sheet: str | int | None, holds_data: Callable[[str], bool]) -> str:
    if sheet is None:
        filled = names if len(names) == 1 else [name for name in names if holds_data(name)]
        if len(filled) > 1:
            raise DataError(
                f"The workbook has several sheets: {listed(filled, 20)}",
                remedy=f"Choose one, as in sheet={filled[0]!r}.",
            )
        return (filled or names)[0]
    if isinstance(sheet, str):
        if sheet in names:
            return sheet
        if len(near := [name for name in names if name_key(name) == name_key(sheet)]) == 1:
            return near[0]
    if str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    raise DataError(
        f"The workbook has no sheet {sheet!r}",
        remedy=f"Choose one of {listed(names, 20)}, or its number, counting from 1.",
    )

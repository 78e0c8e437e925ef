"""Telling the row that names the columns from a title above it and the data below."""

import re
from collections.abc import Collection
from itertools import pairwise, takewhile
from typing import Any, TypeAlias

from hivcore.inputs.errors import DataError
from hivcore.inputs.reader.cells import listed, name_key
from hivcore.inputs.reader.dates import is_date
from hivcore.inputs.reader.missing import is_blank
from hivcore.inputs.reader.numbers import is_number

#: A row's number in the file, and its cells.
Row: TypeAlias = tuple[int, list[Any]]

_TITLE_ROWS = 100
_UNIT = re.compile(
    r"-*|\(\D*\)|\[\D*\]|%|(day|week|month|year|yr|date|count)s?|[dmy]{2,4}([-/.][dmy]{2,4}){2}",
    re.IGNORECASE,
)


def is_value(cell: Any) -> bool:
    """Tell whether a cell is a number or a date."""
    return not isinstance(cell, str) or is_number(cell) or is_date(cell)


def count_filled(cells: list[Any]) -> int:
    """Count the cells that are not empty."""
    return sum(cell != "" for cell in cells)


def is_units(cells: list[Any]) -> bool:
    """Tell whether a row holds only units, such as "(years)", and dashes."""
    return count_filled(cells) > 1 and all(_UNIT.fullmatch(str(cell)) for cell in cells)


def find_header(sample: list[Row], expected: Collection[str], unit: str) -> int:
    """Give the position in the sample of the row that names the columns."""
    rows = [cells for _, cells in sample]
    top = range(min(len(rows), _TITLE_ROWS))
    keys = {name_key(name) for name in expected}
    named = [len(keys & {name_key(str(cell)) for cell in rows[i]}) for i in top]
    best = max(top, key=lambda i: (named[i], count_filled(rows[i])))
    # One match alone may be a value: a column called "positive" is asked for, and a result says so.
    if named[best] > 1 or (named[best] and _names_columns(rows, best)):
        return best

    counts = sorted(map(count_filled, rows))
    wide = [i for i in top if count_filled(rows[i]) > counts[len(counts) * 3 // 4] / 2]
    if above := list(takewhile(lambda i: _names_columns(rows, i), wide)):
        # The header has the most names. Of equals it is the last above the data, since a title can
        # be cut at its commas; but in a table that is all words it is the first.
        above = above[:1] + [i for i in above[1:] if not is_units(rows[i])]
        titled = above[-1] != wide[-1] and not any(map(is_value, rows[above[-1]]))
        in_order = above[::-1] if titled else above
        return max(in_order, key=lambda i: len(set(rows[i]) - {""}))
    # A preamble may hold values ("Exported, 2024-01-31"), but is narrower than the header.
    first = next((i for i in wide if _names_columns(rows, i)), None)
    if first and max(map(count_filled, rows[:first])) < count_filled(rows[first]):
        return first
    number, cells = sample[wide[0] if wide else 0]
    raise DataError(
        f"No row names the columns: {unit} {number} holds values ({listed(cells)})",
        remedy="Add a header, or say where it is with header_line=.",
    )


def _names_columns(rows: list[list[Any]], position: int) -> bool:
    """Tell whether a row is made of words that do not recur in their columns as values."""
    row = rows[position]
    values = [str(cell) for cell in row if is_value(cell)]
    if values and not _are_headings(values, row):
        return False
    if any(cell != "" and is_blank(cell) for cell in row):
        return False
    return not any(
        cell != "" and cell == other and not is_value(cell)
        for later in rows[position + 1 :]
        if later != row
        for cell, other in zip(row, later, strict=False)
    )


def _are_headings(values: list[str], row: list[Any]) -> bool:
    """Tell whether a row's numbers count upwards one by one after a word, as in "week, 0, 1, 2"."""
    if len(values) < 3 or is_value(row[0]) or not all(value.isdecimal() for value in values):
        return False
    return all(float(after) - float(before) == 1 for before, after in pairwise(values))

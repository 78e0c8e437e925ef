"""CSV in which a label can never become a spreadsheet's formula."""

import datetime
import re
from typing import TYPE_CHECKING, Any

from hivcore.report.summary import format_value, printable

if TYPE_CHECKING:
    import pandas as pd

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)")


def to_csv(table: "pd.DataFrame") -> str:
    """A table with numbers at full precision. Its index is kept unless it only counts rows."""
    import pandas as pd

    headings = list(table.columns)
    columns = [values.tolist() for _, values in table.items()]
    index = table.index
    if index.names != [None] or not isinstance(index, pd.RangeIndex):
        headings[:0] = ["name" if name is None else str(name) for name in index.names]
        columns[:0] = [index.get_level_values(k).tolist() for k in range(index.nlevels)]
    rows = [headings, *zip(*columns, strict=True)]
    return "".join(
        ",".join("" if pd.isna(value) else _cell(value) for value in row) + "\n" for row in rows
    )


def _cell(value: Any) -> str:
    if isinstance(value, int | float):
        return str(value)
    text = format_value(value) if isinstance(value, datetime.date) else printable(value)
    if text.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text):
        text = "'" + text
    # Where the comma is the decimal mark, a spreadsheet starts a new cell after a semicolon.
    text = re.sub(r';(?=[\s"]*[-=+@])', ";'", text)
    return '"' + text.replace('"', '""') + '"' if re.search('[,;"]', text) else text

"""Stata, SPSS, SAS and Parquet files, whose columns come with types."""

import io
import re
import tempfile
from datetime import date, datetime
from pathlib import Path
from typing import Any

import numpy as np

from hivcore.inputs.errors import DataError, import_extra
from hivcore.inputs.reader.cells import Cells, Places, Sheet, Stored, check_size, distinct, tidy

_READSTAT = {
    "Stata": "read_dta",
    "SPSS": "read_sav",
    "SPSS portable": "read_por",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
}
# Date formats that pyreadstat leaves as counts since 1960, with the months in one count.
_STATA_MONTHS = {"%tm": 1, "%tq": 3, "%th": 6}
_DAILY = re.compile(
    r"%-?t?d.*|(DATE|DDMMYY|MMDDYY|YYMMDD|MONYY|YYMM|YYQ|WORDDAT|WEEKDAT|[EBI]S?8601DA)[A-Z]?\d*\.?"
)


def read_parquet(content: bytes) -> Sheet:
    """Read a Parquet file."""
    parquet = import_extra("pyarrow.parquet", "files")
    file = parquet.ParquetFile(io.BytesIO(content))
    check_size(file.metadata.num_rows, file.metadata.num_columns)
    table = file.read(use_threads=False)
    # A named pandas index is a column like any other; an unnamed one is only row numbers.
    names = [name for name in table.column_names if not name.startswith("__index_level_")]
    frame = table.select(names).to_pandas(ignore_metadata=True, use_threads=False)
    return _sheet(frame, {}, value_labels=True)


def read_statistical(content: bytes, kind: str, encoding: str | None, value_labels: bool) -> Sheet:
    """Read a file of Stata, SPSS or SAS."""
    read = getattr(import_extra("pyreadstat", "files"), _READSTAT[kind])
    options = {"encoding": encoding} if encoding and kind != "SPSS portable" else {}
    # Older versions of pyreadstat take only a path. The folder is readable by its owner alone.
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table")
        path.write_bytes(content)
        _, about = read(str(path), metadataonly=True, **options)
        check_size(about.number_rows or 0, about.number_columns)
        frame, about = read(str(path), **options)
    for name, form in about.original_variable_types.items():
        # Stata's integers come as objects if any is missing, and would lose labels and formats.
        if frame[name].dtype == object:
            frame[name] = frame[name].infer_objects()
        if form and frame[name].dtype.kind in "fi":
            frame[name] = _dated(frame[name].to_numpy(), form)
    return _sheet(frame, about.variable_value_labels, value_labels)


def _dated(counts: Any, form: str) -> Any:
    """Turn a count of periods since 1960 into the first day of the period."""
    start = np.datetime64("1960-01")
    if _DAILY.fullmatch(form):
        return (start + counts.astype("timedelta64[D]")).astype("datetime64[us]")
    unit = form.replace("-", "")[:3]
    if unit in _STATA_MONTHS:
        months = (counts * _STATA_MONTHS[unit]).astype("timedelta64[M]")
        return (start + months).astype("datetime64[us]")
    if unit == "%tw":
        # Stata's years have 52 weeks, of which the last is longer.
        years, weeks = np.floor(counts / 52), counts - 52 * np.floor(counts / 52)
        first = start + (12 * years).astype("timedelta64[M]")
        return (first + (7 * weeks).astype("timedelta64[D]")).astype("datetime64[us]")
    return counts


def _sheet(frame: Any, labels: dict[str, dict[Any, str]], value_labels: bool) -> Sheet:
    if frame.empty:
        raise DataError("The file has no rows")
    places = Places(numbers=np.arange(1, len(frame) + 1), unit="row")
    columns = [
        _column(tidy(str(name)), series, labels.get(name, {}) if value_labels else {}, places)
        for name, series in frame.items()
    ]
    return Sheet(columns=columns, places=places)


def _column(name: str, series: Any, labels: dict[Any, str], places: Places) -> Cells | Stored:
    import pandas as pd

    if isinstance(series.dtype, pd.CategoricalDtype):
        return Stored(name=name, values=series.array.remove_unused_categories())
    if series.dtype.kind in "fiub" and not (series.dtype.kind in "iu" and series.max() >= 2**53):
        values = series.to_numpy()
        numbered = {code: label for code, label in labels.items() if not isinstance(code, str)}
        if numbered and np.isin(series.dropna(), list(numbered)).all():
            # The order of the codes is kept, since it decides a factor's reference level.
            named = {code: tidy(numbered[code]) for code in sorted(numbered) if code in values}
            levels = list(dict.fromkeys(named.values()))
            labelled = pd.Categorical(series.map(named), categories=levels)
            return Stored(name=name, values=labelled, labels=named)
        return Stored(name=name, values=values, labels=numbered)
    cells = np.fromiter(map(_plain, series.astype(object).where(series.notna(), "")), dtype=object)
    codes, kept = distinct(cells)
    return Cells(name=name, values=kept, codes=codes, places=places)


def _plain(value: Any) -> Any:
    if isinstance(value, datetime):
        return datetime.combine(value.date(), value.time())
    if isinstance(value, date):
        return datetime(value.year, value.month, value.day)
    return value if isinstance(value, float) else str(value)

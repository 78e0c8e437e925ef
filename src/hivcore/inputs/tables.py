"""The tables that simulators and bundled data sets return."""

from collections.abc import Mapping
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

#: Up to this many rows, copying floats into one block costs less than pandas' work on each column.
SMALL = 5000


def table(columns: Mapping[str, Any], as_frame: bool = True) -> Any:
    """Columns as a DataFrame, or as a dict of arrays, which is faster."""
    if not as_frame:
        return dict(columns)
    import pandas as pd

    arrays = list(columns.values())
    floats = all(isinstance(a, np.ndarray) and a.dtype == float and a.ndim == 1 for a in arrays)
    if arrays and floats and len(arrays[0]) <= SMALL:
        header = _header(*columns).copy(deep=True)
        return pd.DataFrame(np.array(arrays).T, columns=header, copy=False)
    return pd.DataFrame(dict(columns), copy=False)


@lru_cache(maxsize=16)
def _header(*names: str) -> "pd.Index[str]":
    import pandas as pd

    return pd.Index(names)


def bundled_table(name: str, dates: tuple[str, ...] = ()) -> "pd.DataFrame":
    """A CSV file from the folder datasets/data, in which lines that start with # give credit."""
    from importlib.resources import files

    import pandas as pd

    with files("hivcore.datasets").joinpath("data").joinpath(name).open("rb") as file:
        return pd.read_csv(file, comment="#", parse_dates=list(dates))

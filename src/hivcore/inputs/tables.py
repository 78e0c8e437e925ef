"""The tables that simulators and bundled data sets return."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd


def table(columns: Mapping[str, Any], as_frame: bool = True) -> Any:
    """Columns as a DataFrame, or as a dict of arrays, which is faster."""
    if not as_frame:
        return dict(columns)
    import pandas as pd

    return pd.DataFrame(dict(columns), copy=False)


def bundled_table(name: str, dates: tuple[str, ...] = ()) -> "pd.DataFrame":
    """A CSV file from the folder datasets/data, in which lines that start with # give credit."""
    from importlib.resources import files

    import pandas as pd

    with files("hivcore.datasets").joinpath("data").joinpath(name).open("rb") as file:
        return pd.read_csv(file, comment="#", parse_dates=list(dates))

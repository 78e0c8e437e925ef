"""AIDS diagnoses in England and Wales, by quarter and reporting delay."""

from typing import TYPE_CHECKING

from hivcore.inputs.tables import bundled_table

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["aids_england_wales"]


def aids_england_wales() -> "pd.DataFrame":
    """AIDS diagnoses in England and Wales from July 1983 to 1992, by quarter and reporting delay.

    From De Angelis and Gilks (1994), as the data set ``aids`` of R's boot package gives them. The
    cells that it marks as only partly seen are left out.

    Returns
    -------
    DataFrame
        `event_date`, the first day of the quarter of diagnosis; `delay`, 0 for a report within a
        month and then in steps of three months; and `count`.
    """
    return bundled_table("aids_england_wales.csv", dates=("event_date",))

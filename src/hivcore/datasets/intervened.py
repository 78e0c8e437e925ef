"""Data for the intervened Poisson model."""

from typing import TYPE_CHECKING

from hivcore.inputs.tables import bundled_table

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["cholera"]


def cholera() -> "pd.DataFrame":
    """Cholera cases in the 55 affected households of an Indian village.

    The counts are McKendrick's (1926) as they are commonly quoted; they have not been checked
    against the original.

    Returns
    -------
    pandas.DataFrame
        ``cases``, from 1 to 4, and the number of ``households`` that had so many.
    """
    return bundled_table("cholera.csv")

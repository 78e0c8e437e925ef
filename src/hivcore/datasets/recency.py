"""A simulated household survey."""

from typing import TYPE_CHECKING

from hivcore.inputs.tables import bundled_table

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["simulated_survey"]


def simulated_survey() -> "pd.DataFrame":
    """A simulated survey of 5,000 people in 225 clusters, with a test for recent infection.

    It has the design of Zuma and Mafoko (2015), whose data are not public, at a third of the size
    and with a hazard that rises with age. It was drawn once by ``simulate.household_survey(2005,
    n=5000, clusters=225, shape=2, rate=4e-5)``. The assay is exact, with a window of half a year.

    Returns
    -------
    pandas.DataFrame
        Columns ``cluster``, ``stratum`` (1 to 4: urban formal, urban informal, rural formal and
        rural informal), ``weight``, ``sex``, ``african``, ``age`` in years, ``positive``, and
        ``recent``, which is empty for negatives.

    Examples
    --------
    >>> import hivcore as hc
    >>> hc.datasets.simulated_survey().shape
    (5000, 8)
    """
    return bundled_table("simulated_survey.csv")

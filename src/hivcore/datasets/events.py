"""A simulated survey of HIV testing."""

from typing import TYPE_CHECKING

from hivcore.inputs.tables import bundled_table

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["simulated_testing_survey"]


def simulated_testing_survey() -> "pd.DataFrame":
    """Simulated answers of 4,667 people about their HIV tests from 1985 to 1992.

    The size and the rates are those of the Norwegian survey in Samuelsen's note, whose data are not
    public. People differ by a gamma multiplier of variance 5.9, and one test does not lead to the
    next. The first year has an exposure of 1/2 and the last of 11/12.

    Returns
    -------
    pandas.DataFrame
        One row for each person: the ``total`` of tests, and the years of the ``first`` and the
        ``last``, which are empty for someone never tested.

    Examples
    --------
    >>> import hivcore as hc
    >>> len(hc.datasets.simulated_testing_survey())
    4667
    """
    return bundled_table("simulated_testing_survey.csv").astype({"first": "Int64", "last": "Int64"})

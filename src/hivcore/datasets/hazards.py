"""Carstensen's Danish cohort."""

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["danish_cohort"]

_ENTRY = "1980-12-31"
_TESTS = ("1981-11-15", "1982-03-15", "1983-03-15", "1984-08-15", "1987-03-15", "1989-05-15")
# Rows: last seen negative never, then at each test. Columns: first seen positive at each test,
# then never.
_TABLE_I = (
    (24, 0, 2, 0, 0, 0, 0),
    (0, 4, 1, 10, 3, 4, 61),
    (0, 0, 4, 0, 1, 0, 8),
    (0, 0, 0, 3, 0, 2, 15),
    (0, 0, 0, 0, 5, 1, 22),
    (0, 0, 0, 0, 0, 1, 34),
    (0, 0, 0, 0, 0, 0, 92),
)


def danish_cohort() -> "pd.DataFrame":
    """HIV tests of 297 Danish homosexual men, 1981 to 1989.

    The counts are Table I of Carstensen (1996), from the study of Melbye and others (1984). The
    dates are those that R's Epi package gives for this cohort. Its publisher perturbed them, so
    they differ from the paper's by up to a month.

    Returns
    -------
    pandas.DataFrame
        One row for each pattern of results: ``last_negative`` (empty for men who were positive at
        their first test), ``first_positive`` (empty for men never seen positive), ``frequency``,
        and ``entry``, the date at which everyone is taken to have been uninfected.

    Examples
    --------
    >>> import hivcore as hc
    >>> int(hc.datasets.danish_cohort()["frequency"].sum())
    297
    """
    import pandas as pd

    counts = np.array(_TABLE_I)
    row, column = np.nonzero(counts)
    return pd.DataFrame(
        {
            "last_negative": np.array(("NaT", *_TESTS), dtype="datetime64[s]")[row],
            "first_positive": np.array((*_TESTS, "NaT"), dtype="datetime64[s]")[column],
            "frequency": counts[row, column],
            "entry": np.datetime64(_ENTRY, "s"),
        }
    )

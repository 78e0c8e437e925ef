from functools import partial

import pytest

import hivcore as hc

COLUMNS = {"total": "total", "first": "first", "last": "last"}


@pytest.fixture(scope="session")
def rats(real_data):
    """Makes a model of the rat tumours."""
    data = real_data("rat_tumours_coarsened.csv")
    return partial(hc.EventRates, data, **COLUMNS, periods=range(1, 7))


@pytest.fixture(scope="session")
def survey():
    """Makes a model of the bundled survey."""
    data, exposure = hc.datasets.simulated_testing_survey(), [1 / 2, *[1] * 6, 11 / 12]
    return partial(hc.EventRates, data, **COLUMNS, periods=range(1985, 1993), exposure=exposure)

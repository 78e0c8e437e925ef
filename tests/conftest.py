import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_folder():
    """The folder of public data sets, which their licences keep out of the repository."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("HIVCORE_TEST_DATA", default))
    if not folder.is_dir():
        reason = f"no data in {folder}; set HIVCORE_TEST_DATA"
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)
    return folder


@pytest.fixture(scope="session")
def real_data(data_folder):
    return lambda name, **options: pd.read_csv(data_folder / name, **options)


@pytest.fixture
def rng():
    return np.random.default_rng(20260101)

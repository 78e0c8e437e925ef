import pytest

import hivcore as hc


@pytest.fixture
def cholera():
    """Makes the model of the cholera counts, with ρ known or not."""
    data = hc.datasets.cholera()
    return lambda rho=None: hc.IntervenedPoisson(
        data, count="cases", frequency="households", rho=rho
    )


@pytest.fixture
def alabama():
    """Makes the model of the paper's data: 29 households with 31 cases."""
    return lambda rho=None: hc.IntervenedPoisson(count=[1, 2], frequency=[27, 2], rho=rho)


@pytest.fixture
def large():
    """Simulated counts that are many enough to identify ρ."""
    return hc.simulate.household_counts(1, n=20_000, theta=2, rho=0.5)["count"].to_numpy()

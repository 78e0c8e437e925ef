"""A separate package, compiled against the installed hivcore, calls its kernels without the GIL."""

import importlib
import itertools
import shutil
import subprocess
import sys
from importlib.resources import files

import numpy as np
import pytest
from scipy import integrate, stats

import hivcore as hc

MEANS = np.array([0.5, 1.0, 2.0])


@pytest.fixture(scope="module")
def embedded(tmp_path_factory, pytestconfig):
    folder = tmp_path_factory.mktemp("embedding")
    source = shutil.copytree(pytestconfig.rootpath / "examples/embedding", folder / "source")
    options = ["--no-build-isolation", "--no-deps", "--no-index", "-Csetup-args=-Doptimization=0"]
    subprocess.run(
        [sys.executable, "-m", "pip", "install", *options, "--target", folder / "site", source],
        check=True,
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder / "site")
        return importlib.import_module("embedded")


def enumerated(total):
    """Every way for events to fall with some in the first and last period, and its chance."""
    ways = np.array(list(itertools.product(range(total + 1), repeat=len(MEANS))))
    ways = ways[(ways.sum(axis=1) == total) & (ways[:, 0] > 0) & (ways[:, -1] > 0)]
    chances = stats.poisson.pmf(ways, MEANS).prod(axis=1)
    return ways, chances / chances.sum()


# One test, so that parallel test workers do not each compile the package.
def test_the_four_kernels_give_what_enumeration_and_quadrature_give(embedded, rng):
    ways, chances = enumerated(5)
    events = embedded.expected_events(np.array([[5, 0, 2], [0, 0, 0]]), np.array([3.0, 9.0]), MEANS)
    np.testing.assert_allclose(events, 3 * chances @ ways, rtol=1e-12)

    draws = embedded.draw_events(rng, 5, MEANS, 20_000)
    seen = (draws[:, None] == ways).all(axis=2).sum(axis=0)
    assert stats.chisquare(seen, 20_000 * chances).pvalue > 0.001

    def cluster(w):
        return np.exp(-2.0 * np.exp(w)) * np.prod(-np.expm1(-MEANS * np.exp(w)))

    expected = np.log(stats.norm(scale=0.7).expect(cluster, lb=-10, ub=10))
    assert embedded.cluster_loglik(2.0, MEANS, 0.7) == pytest.approx(expected, abs=1e-7)

    def cases(infected):
        """Those infected at this time, under the middle knot's hat, who fall ill from 3 to 5."""
        ill = np.diff(stats.weibull_min.cdf([3 - infected, 5 - infected], 2.5, scale=4.0))[0]
        return np.interp(infected, [0, 1, 3], [0, 1, 0]) * ill

    matrix = embedded.cases_by_knot(np.array([3.0, 5.0]), np.array([0.0, 1.0, 3.0]), 2.5, 4.0)
    assert matrix[0, 1] == pytest.approx(integrate.quad(cases, 0, 3, points=[1])[0], rel=1e-7)


def test_the_package_is_marked_as_typed_and_every_kernel_has_a_stub():
    assert files(hc).joinpath("py.typed").is_file()
    names = [entry.name for entry in files("hivcore._ext").iterdir() if entry.name[0] != "_"]
    compiled = {name.partition(".")[0] for name in names if name.endswith((".so", ".pyd"))}
    assert compiled
    assert compiled == {name.removesuffix(".pyi") for name in names if name.endswith(".pyi")}

import mpmath
import numpy as np
import pytest

from hivcore._ext import vecmath

TINY, HUGE = 5e-324, np.finfo(float).max
EDGES = [0.0, -0.0, TINY, -TINY, 1, -1, -2, 709.78, 709.79, -745.1, -745.2, HUGE, -HUGE]
SPECIAL = np.array([*EDGES, np.inf, -np.inf, np.nan])


def apply(name, x):
    out = np.empty_like(x)
    getattr(vecmath, name)(x, out)
    return out


def arguments(name, rng, n):
    magnitudes = np.exp(rng.uniform(-744, 709, n))
    near_zero = np.exp(rng.uniform(-45, 0, n)) * rng.choice([-1, 1], n)
    return {
        "exp": np.r_[rng.uniform(-745, 709.78, n), near_zero],
        "expm1": np.r_[rng.uniform(-50, 709.78, n), rng.uniform(-2, 2, n), near_zero],
        "log": np.r_[magnitudes, 1 + near_zero / 2],
        "log1p": np.r_[magnitudes, near_zero, np.exp(rng.uniform(-36, 0, n)) - 1],
    }[name]


@pytest.mark.parametrize("name", ["exp", "expm1", "log", "log1p"])
class TestFunctions:
    def test_is_within_two_ulp_of_the_exact_value(self, name, rng):
        x = arguments(name, rng, 700)
        with mpmath.workprec(120):
            errors = [
                abs(getattr(mpmath, name)(a) - found) / np.spacing(abs(found))
                for a, found in zip(x.tolist(), apply(name, x).tolist(), strict=True)
            ]
        assert max(errors) <= 2

    def test_follows_numpy_over_the_whole_range(self, name, rng):
        x = arguments(name, rng, 200_000)
        np.testing.assert_array_max_ulp(apply(name, x), getattr(np, name)(x), 3)

    def test_keeps_infinities_nan_and_the_sign_of_zero(self, name):
        with np.errstate(all="ignore"):
            expected = getattr(np, name)(SPECIAL)
        found = apply(name, SPECIAL)
        np.testing.assert_allclose(found, expected, rtol=5e-16)
        assert (np.signbit(found) == np.signbit(expected))[expected == 0].all()

    def test_gives_the_same_bits_in_a_vector_as_alone(self, name, rng):
        x = arguments(name, rng, 40)
        assert apply(name, x).tolist() == [apply(name, x[k : k + 1])[0] for k in range(len(x))]

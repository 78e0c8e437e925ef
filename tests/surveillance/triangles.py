"""Triangles for tests, and a Poisson GLM that shares nothing with the package."""

from typing import NamedTuple

import numpy as np

import hivcore as hc


def england_wales():
    data = hc.datasets.aids_england_wales()
    return hc.ReportingTriangle.from_cases(
        data, event_date="event_date", delay="delay", count="count", period="quarter"
    )


def hide_future(counts):
    periods, delays = counts.shape[-2:]
    return np.where(np.add.outer(range(periods), range(delays)) < periods, counts, np.nan)


def regions(seed=0, periods=14, delays=14, tilts=(0, 0.08, -0.05)):
    """Counts by region, period and delay, none of whose margins is 0."""
    lag = np.arange(delays)
    shape = np.exp(np.outer(np.array(tilts) - 0.15, lag))
    means = 60 * np.exp(0.06 * np.arange(periods))[:, None] * shape[:, None]
    return hide_future(np.random.default_rng(seed).poisson(means))


def indicators(*factors):
    """A column for each combination of the factors that occurs."""
    codes = np.unique(np.column_stack(factors), axis=0, return_inverse=True)[1].ravel()
    return np.eye(codes.max() + 1)[codes]


class Glm(NamedTuple):
    coefficients: np.ndarray
    cov: np.ndarray
    fitted: np.ndarray
    deviance: float
    pearson: float
    df: int


def glm(y, *blocks):
    """Iteratively reweighted least squares. Columns may be redundant."""
    x, mean = np.column_stack(blocks), y + 0.5
    for _ in range(12):
        cov = np.linalg.pinv((x.T * mean) @ x, rcond=1e-12, hermitian=True)
        coefficients = cov @ x.T @ (mean * np.log(mean) + y - mean)
        mean = np.exp(x @ coefficients)
    deviance = 2 * (y * np.log(np.maximum(y, 1) / mean) - y + mean).sum()
    pearson = ((y - mean) ** 2 / mean).sum()
    return Glm(coefficients, cov, mean, deviance, pearson, len(y) - np.linalg.matrix_rank(x))

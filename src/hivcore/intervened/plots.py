"""Plots of fits and posteriors."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from hivcore._types import FloatArray
from hivcore.inference.intervals import critical_value
from hivcore.inputs.errors import check_level
from hivcore.intervened import densities
from hivcore.intervened.checks import MIN_EXPECTED
from hivcore.intervened.counts import Counts
from hivcore.intervened.estimators import match_mean
from hivcore.intervened.intervals import Ridge, score_limits
from hivcore.intervened.marginal import Marginal
from hivcore.intervened.priors import GammaPrior
from hivcore.intervened.quadrature import Density
from hivcore.report.plots import COLOURS, GREY, draw_band, label_axes, label_ticks, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from hivcore.intervened.posterior import IntervenedPosterior
    from hivcore.intervened.result import IntervenedPoissonResult

THETA = "θ (cases per household before the intervention)"
RHO = "ρ (0 is complete success, 1 is no change)"


def plot_fit(fit: "IntervenedPoissonResult", level: float) -> "Figure":
    check_level(level)
    counts, rho = fit._counts, fit._known_rho
    figure, axes = panels(1 if counts.values is None else 2)
    if counts.values is not None:
        cells = fit._cells(MIN_EXPECTED)
        positions = np.arange(len(cells.first))
        axes[0].bar(positions, cells.observed, color=COLOURS[5], label="Observed")
        axes[0].plot(positions, cells.expected, "o", color=COLOURS[1], label="Expected")
        label_ticks(axes[0], cells.labels())
        label_axes(axes[0], "Fit to the counts", "Cases in the household", "Households")
    if rho is None:
        _draw_profile(axes[-1], counts, level)
    else:
        grid = _range_of_rho(rho, 60)
        z = critical_value(level) * fit._inflation
        lower, upper = score_limits(counts.n, counts.extra, grid, z)
        band = {"estimate": match_mean(counts.excess, grid)[0], "lower": lower, "upper": upper}
        draw_band(axes[-1], grid, band, f"Estimate, with {_interval(level)}")
        _finish_range(axes[-1], rho, fit.params["theta"])
    return figure


def _interval(level: float) -> str:
    return f"{100 * level:g}% interval"


def _range_of_rho(rho: float, points: int) -> FloatArray:
    return np.linspace(0, max(1.5, 1.5 * rho), points)


def _finish_range(axes: "Axes", rho: float, theta: float) -> None:
    axes.plot(rho, theta, "o", color=COLOURS[1], label="At the ρ taken as known", clip_on=False)
    axes.set_ylim(bottom=0)
    label_axes(axes, "How θ depends on the ρ that is assumed", RHO, "θ (cases per household)")


def _draw_profile(axes: "Axes", counts: Counts, level: float) -> None:
    """The profile deviance against ρ / (1 + ρ), so that both ends of the range are in view."""
    share = np.linspace(0, 1, 401)
    rho = np.append(share[:-1] / (1 - share[:-1]), math.inf)
    deviance = 2 * Ridge(counts).drop_at_rho(rho) if counts.extra else np.zeros_like(share)
    limit = critical_value(level) ** 2
    axes.plot(share, deviance, label="Profile likelihood")
    axes.axhline(limit, color=GREY, linestyle="--", label=f"Below this: the {_interval(level)}")
    ticks = np.array([0, 0.25, 0.5, 1, 2, 4])
    axes.set_xticks([*ticks / (1 + ticks), 1], [*(f"{tick:g}" for tick in ticks), "∞"])
    top = float(np.clip(1.1 * deviance.max(), 1.5 * limit, 4 * limit))
    axes.set_ylim(-0.02 * top, top)
    label_axes(axes, "What the data say about ρ", RHO, "Twice the fall in log-likelihood")


def plot_posterior(posterior: "IntervenedPosterior", level: float) -> "Figure":
    check_level(level)
    counts, prior, rho = posterior._counts, posterior.prior, posterior._rho
    figure, (left, right) = panels(2)
    if isinstance(rho, GammaPrior):
        _draw_densities(left, {"Posterior": posterior._density}, prior, level)
        _draw_densities(right, {"Posterior": posterior._marginals[1]}, rho, level)
        right.axvline(1, color=GREY, linewidth=0.8)
        below = float(posterior._marginals[1].cdf(np.array(1.0)))
        label_axes(right, f"Posterior of ρ: P(ρ < 1) = {below:.2f}", RHO, "Density")
    else:
        curves = {"Gamma approximation": posterior._density} if posterior.approximate else {}
        curves["Exact posterior"] = densities.theta_density(counts, rho, prior, False)
        _draw_densities(left, curves, prior, level)
        table = posterior._sensitivity(_range_of_rho(rho, 25).tolist(), level)
        band = table.assign(estimate=table["mean"])
        draw_band(right, table.index, band, f"Mean, {_interval(level)}")
        right.axhline(table["poisson_mean"].iloc[0], color=GREY, ls="--", label="Plain Poisson")
        right.set_ylim(top=1.4 * max(table["poisson_mean"].iloc[0], table["upper"].max()))
        _finish_range(right, rho, posterior.mean)
    label_axes(left, "Posterior of θ", THETA, "Density")
    return figure


def _draw_densities(axes: "Axes", curves: dict[str, Density], prior: object, level: float) -> None:
    """Each density, with the interval of the first shaded; and the prior if it is proper."""
    grids: list[FloatArray] = []
    tops = []
    for (label, density), colour in zip(curves.items(), COLOURS, strict=False):
        marginal = Marginal._of(density)
        low, high = marginal.interval(max(level, 0.999))
        # The start is kept off 0, where a density may be infinite.
        x = np.linspace(max(low, high / 500), high, 200)
        height = marginal.pdf(x)
        axes.plot(x, height, color=colour, label=label)
        if not grids:
            lower, upper = marginal.interval(level)
            inside = (x >= lower) & (x <= upper)
            shade: dict[str, Any] = {"color": colour, "alpha": 0.18, "linewidth": 0}
            axes.fill_between(x, height, where=inside, label=_interval(level), **shade)
        grids.append(x)
        tops.append(height.max())
    if isinstance(prior, GammaPrior) and prior.proper:
        x = np.sort(np.concatenate(grids))
        height = Marginal._of(densities.gamma_density(prior.shape, prior.rate)).pdf(x)
        axes.plot(x, height, color=GREY, linestyle=":", label="Prior")
    axes.set_ylim(0, 1.1 * max(tops) or 1)

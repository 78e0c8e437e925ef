"""The plot of a study's performance."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

from hivcore.report import plots

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_PARAMETERS = 24
TALLEST_INCHES = 100


def plot_performance(table: "pd.DataFrame", scenarios: Sequence[str], level: float) -> "Figure":
    """A row of panels for each parameter, with bars of 1.96 Monte Carlo errors."""
    groups = list(table.groupby("parameter", sort=False))
    if len(groups) > MOST_PARAMETERS:
        raise ValueError(
            f"The plot has room for {MOST_PARAMETERS} parameters, not {len(groups)}. "
            "Name fewer in truth."
        )
    figure, axes = plots.panels(4 * len(groups), columns=4)
    names = [_wrapped(scenario) for scenario in scenarios]
    pitch = 0.15 + 0.17 * max(name.count("\n") + 1 for name in names)
    figure.set_size_inches(12, min(len(groups) * (1.3 + pitch * len(names)), TALLEST_INCHES))
    for k, (parameter, rows) in enumerate(groups):
        bias, errors, coverage, power = axes[4 * k : 4 * k + 4]
        bias.axvline(0, color=plots.GREY, linewidth=1)
        coverage.axvline(level, color=plots.GREY, linewidth=1)
        _draw(bias, rows, "bias")
        _draw(errors, rows, "empirical_se", offset=-0.12, label="empirical")
        _draw(errors, rows, "model_se", offset=0.12, label="model", colour=plots.COLOURS[1])
        _draw(coverage, rows, "coverage")
        _draw(power, rows, "power")
        power.set_xlim(-0.04, 1.04)
        titles = ("bias", "standard error", "coverage", "power")
        for panel, title in zip((bias, errors, coverage, power), titles, strict=True):
            panel.set_title(plots.plain(parameter) if panel is bias else "", loc="left")
            panel.set_xlabel(title)
            panel.locator_params(axis="x", nbins=3)
            panel.set_yticks(range(len(names)), names if panel is bias else [""] * len(names))
            panel.set_ylim(len(scenarios) - 0.5, -0.5)
    axes[1].legend(frameon=False, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1), fontsize=9)
    return figure


def _wrapped(label: str) -> str:
    """A scenario's name on short lines, each argument kept with its value."""
    joined = plots.plain(label).replace(" = ", "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}")
    return textwrap.fill(joined, 42, break_long_words=False).replace("\N{NO-BREAK SPACE}", " ")


def _draw(
    axes: "Axes",
    rows: "pd.DataFrame",
    measure: str,
    offset: float = 0.0,
    label: str | None = None,
    colour: str = plots.COLOURS[0],
) -> None:
    value, margin = rows[measure], 1.96 * rows[f"{measure}_mcse"]
    position = rows["scenario"] + offset
    axes.hlines(position, value - margin, value + margin, color=colour)
    axes.plot(value, position, "o", markersize=5, color=colour, label=label)

"""Table II and Figures 1 and 3 of Carstensen (1996), with the paper's values beside ours.

This needs the cohort's covariates, which are in hivdk.csv in the folder HIVCORE_TEST_DATA. The
file's publisher perturbed its dates, so the values differ a little from the paper's.
"""

import os
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import hivcore as hc

DATA = Path(os.environ.get("HIVCORE_TEST_DATA", "../shared/data"))
OUTPUT = Path("example-output")
TIMES = {"lower": "last_negative", "upper": "first_positive"}
# Only excess risk depends on the date of entry, and its published values need this one.
ENTRY = "1980-01-01"
FIRST_TEST = "1981-11-15"
MODELS = {
    "AER*": {"risk": "excess", "coefficient_breaks": [FIRST_TEST]},
    "AER": {"risk": "excess"},
    "MRR": {"risk": "multiplicative"},
    "ARR": {"risk": "additive"},
}
# The fall in deviance, in the order of MODELS. The paper's headings swap MRR and ARR.
TABLE_II = {
    "BT": (0.23, 0.05, 0.63, 0.63),
    "BTH": (0.70, 0.00, 1.44, 1.48),
    "PT": (6.04, 5.95, 8.72, 8.72),
    "PTN": (9.89, 9.30, 8.79, 10.40),
    "LPT": (4.69, 3.70, 9.12, 5.66),
    "US": (3.88, 3.30, 7.31, 7.31),
    "BT + PT": (8.73, 6.83, 8.81, 8.78),
    "BT + PTN": (12.67, 9.86, 9.46, 10.72),
    "BT + LPT": (7.19, 4.28, 9.15, 5.79),
    "BT + US": (4.14, 3.39, 7.64, 6.56),
    "BTH + PT": (7.35, 5.97, 9.75, 9.58),
    "BTH + PTN": (10.94, 9.35, 11.29, 12.00),
    "BTH + LPT": (5.28, 3.83, 10.51, 7.14),
    "BTH + US": (4.24, 3.30, 8.73, 8.51),
    "PT + US": (9.25, 7.06, 11.74, 12.76),
    "PTN + US": (12.70, 10.29, 12.67, 14.76),
    "LPT + US": (7.62, 5.79, 11.78, 11.50),
    "BT + PT + US": (11.77, 7.99, 11.78, 12.76),
    "BT + PTN + US": (15.32, 10.94, 13.08, 14.91),
    "BT + LPT + US": (9.71, 6.47, 11.83, 11.52),
    "BTH + PT + US": (10.43, 7.05, 12.83, 13.70),
    "BTH + PTN + US": (13.55, 10.41, 14.72, 16.23),
    "BTH + LPT + US": (7.98, 5.98, 13.15, 12.69),
}
#: The coefficients of PTN and US in section 6.
COEFFICIENTS = {"AER": (0.000718, 0.0123), "MRR": (0.0106, 0.507), "ARR": (0.0335, 0.995)}


def read_cohort() -> pd.DataFrame:
    """The men, with covariates under the paper's names."""
    men = pd.read_csv(DATA / "hivdk.csv", parse_dates=list(TIMES.values()))
    born, partners = men["birth_year_minus_1950"], men["partners_per_year"]
    return men.assign(
        BTH=born,
        BT=(born > 0).astype(int),
        PTN=partners,
        PT=(partners > 11).astype(int),
        US=men["us_contact"],
    )


def fit(men: pd.DataFrame, **options: Any) -> hc.PiecewiseHazardResult:
    """With no breaks given, there is a rate between each test date and the next."""
    return hc.PiecewiseHazard(men, **TIMES, entry=ENTRY, **options).fit()


def table_ii(men: pd.DataFrame) -> pd.DataFrame:
    null, columns = fit(men).loglik, {}
    for k, (name, options) in enumerate(MODELS.items()):
        # The paper does not say what LPT is for men with no partners. Its figures are matched by
        # counting one partner in the multiplicative model, and half a partner in the others.
        data = men.assign(LPT=np.log2(men["PTN"].clip(lower=1 if name == "MRR" else 0.5)))
        fits = [fit(data, covariates=terms.split(" + "), **options) for terms in TABLE_II]
        columns[name, "ours"] = [2 * (each.loglik - null) for each in fits]
        columns[name, "paper"] = [row[k] for row in TABLE_II.values()]
    return pd.DataFrame(columns, index=list(TABLE_II))


def figure_1(men: pd.DataFrame) -> plt.Figure:
    figure, axes = plt.subplots(figsize=(7, 4.5), layout="constrained")
    model = fit(men)
    # Before the first test the curve depends on the date of entry, of which the data say nothing.
    curve = model.cumulative_incidence(model.breaks[1:], method="profile")
    axes.fill_between(curve.index, curve["lower"], curve["upper"], alpha=0.2, linewidth=0)
    axes.plot(curve["estimate"], "o-", label="Piecewise constant rates, with 95% profile limits")
    for entry, style in (("1978-06-15", ":"), ("1979-12-15", "--"), ("1981-06-15", "-.")):
        infected = 1 - hc.midpoint_kaplan_meier(men, **TIMES, entry=entry)["estimate"]
        times = [pd.Timestamp(entry), *infected.index, curve.index[-1]]
        label = f"Kaplan–Meier of midpoints, nobody infected in {times[0]:%B %Y}"
        axes.step(times, [0, *infected, infected.iloc[-1]], style, where="post", label=label)
    axes.set(title="Figure 1: imputing midpoints", ylabel="Share infected", ylim=(0, 0.45))
    axes.legend(loc="upper left", frameon=False, fontsize=9)
    return figure


def figure_3(fits: dict[str, hc.PiecewiseHazardResult]) -> plt.Figure:
    figure, axes = plt.subplots(figsize=(7, 4.5), layout="constrained")
    profiles = pd.DataFrame({"PTN": 10, "US": [0, 1]})
    styles = {
        "AER": ("Excess risk", "C0-"),
        "ARR": ("Additive relative risk", "C1--"),
        "MRR": ("Multiplicative relative risk", "C2:"),
    }
    for name, (label, style) in styles.items():
        model = fits[name]
        curves = model.cumulative_incidence(model.breaks, profiles)["estimate"].unstack()
        axes.plot(curves[0], style, label=label)
        axes.plot(curves[1], style)
    axes.set_title("Figure 3: ten partners a year, with US contact (upper) and without")
    axes.set(ylabel="Share infected", ylim=(0, 0.45))
    axes.legend(loc="upper left", frameon=False, fontsize=9)
    return figure


def main() -> None:
    men = read_cohort()
    print("Table II: the fall in deviance from the model with no covariates")
    print(table_ii(men).to_string(float_format="{:.2f}".format))
    print(
        "\nThe paper's 6.56 for BT + US under ARR cannot be a maximum: US alone gives 7.31.\n"
        "Some AER* fits lie on the constraint that no hazard is negative, which lowers them."
    )

    fits = {name: fit(men, covariates=["PTN", "US"], **MODELS[name]) for name in COEFFICIENTS}
    tables = {
        name: fits[name].table().loc[["PTN", "US"], ["estimate", "se"]].assign(paper=published)
        for name, published in COEFFICIENTS.items()
    }
    print("\nThe coefficients of section 6")
    print(pd.concat(tables).to_string(float_format="{:.3g}".format))

    OUTPUT.mkdir(exist_ok=True)
    figure_1(men).savefig(OUTPUT / "danish-figure-1.png", dpi=130)
    figure_3(fits).savefig(OUTPUT / "danish-figure-3.png", dpi=130)
    print(f"\nFigures 1 and 3 are in {OUTPUT}.")


if __name__ == "__main__":
    main()

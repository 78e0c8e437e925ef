"""Tables 1 to 4 of Shanmugam, Bartolucci and Singh, with the exact values beside them.

Their data are 31 cases in 29 households in Alabama. The example ends with a report on the cholera
counts, where ρ is estimated.
"""

import warnings
from pathlib import Path

import pandas as pd

import hivcore as hc

N, TOTAL = 29, 31
OUTPUT = Path("example-output")
#: The prior's shape that the paper used with each rate. It calls them β and α.
SHAPES = {0: 1.57, 1: 1.53}


def alabama(rho: float) -> hc.IntervenedPoisson:
    return hc.IntervenedPoisson.from_summary(n=N, total=TOTAL, rho=rho)


def posteriors(rho: float, rate: int) -> tuple[hc.IntervenedPosterior, hc.IntervenedPosterior]:
    """The paper's gamma approximation, and the exact posterior."""
    model, prior = alabama(rho), hc.GammaPrior(shape=SHAPES[rate], rate=rate)
    return model.posterior(prior, approximate=True), model.posterior(prior)


def show(title: str, rows: list[dict[str, float]], comment: str) -> None:
    table = pd.DataFrame(rows).to_string(index=False, float_format="{:.4f}".format, na_rep="-")
    print(f"{title}\n\n{table}\n{comment}")


def table_1() -> None:
    rows = []
    printed = [(0.0, 0, 1.57), (0.5, 0, 1.58), (0.0, 1, 1.53), (0.5, 1, 1.54), (1.0, 1, 1.57)]
    for rho, rate, shape in printed:
        row = {"rho": rho, "rate": rate, "printed": shape}
        if rate > 0:
            row["approximate"] = alabama(rho).empirical_prior(rate=rate, approximate=True).shape
            row["exact"] = alabama(rho).empirical_prior(rate=rate).shape
        rows.append(row)
    show(
        "Table 1. The prior's shape, by empirical Bayes",
        rows,
        """
A prior with rate 0 is improper, so it has no marginal likelihood to maximise. With rate 1, the
approximation gives the printed shape at rho = 0 alone. The exact shapes are smaller, because the
exact likelihood favours a much smaller theta.
""",
    )


def table_2() -> None:
    rows = []
    for rho, printed in [(0.0, 0.0322), (0.5, 0.0217), (1.0, 0.0164)]:
        approximate, exact = posteriors(rho, rate=1)
        rows.append(
            {
                "rho": rho,
                "printed": printed,
                "equation 22": N / ((N + 1) * (N * (rho + 1) + 1)),
                "approximate": approximate.information_shift,
                "exact": exact.information_shift,
            }
        )
    show(
        "Table 2. The shift in entropy due to the intervention",
        rows,
        """
The printed values follow equation 22, which lacks a factor of -rho: the shift must be 0 at rho = 0.
The equation also rests on a series that fails here, so the other columns take the difference of the
entropies itself.
""",
    )


def tables_3_and_4() -> None:
    estimates, risks = [], []
    for rho, rate, mode, poisson_mode, risk, poisson_risk in [
        (0, 0, 1.0885, 1.0885, 0.0375, 0.0375),
        (0, 1, 1.0513, 1.0513, 0.0350, 0.0350),
        (1, 0, 0.5443, 1.0886, 0.0094, 0.0375),
        (1, 1, 0.0534, 1.0516, 0.0091, 0.0350),
    ]:
        approximate, exact = posteriors(rho, rate)
        poisson = exact.sensitivity([rho]).iloc[0]
        estimates.append(
            {
                "rho": rho,
                "rate": rate,
                "printed": mode,
                "approx. mode": approximate.mode,
                "exact mode": exact.mode,
                "exact mean": exact.mean,
                "printed Poisson": poisson_mode,
                "Poisson mode": poisson["poisson_mode"],
            }
        )
        risks.append(
            {
                "rho": rho,
                "rate": rate,
                "printed": risk,
                "mode / rate": approximate.mode / (N * (rho + 1) + rate),
                "approx. risk": approximate.variance,
                "exact risk": exact.variance,
                "printed Poisson": poisson_risk,
                "Poisson risk": poisson["poisson_variance"],
            }
        )
    show(
        "Table 3. Estimates of theta",
        estimates,
        """
The printed values are modes of the approximation, and 0.0534 is a misprint for 0.534. The
approximation forgets that a household is seen only if it has a case, so it counts all 31 cases as
evidence of the rate. Only the 2 cases beyond each household's first are, and the exact modes
are six to nine times smaller.
""",
    )
    show(
        "Table 4. Bayes risks",
        risks,
        """
The paper divides the posterior's mode by its rate. The Bayes risk is the posterior variance, which
for a gamma distribution is the mean over the rate.
""",
    )


def main() -> None:
    OUTPUT.mkdir(exist_ok=True)
    # Both warnings are expected: the approximation is poor, and 55 households say little of ρ.
    warnings.filterwarnings("ignore", "The gamma approximation is poor|The data hardly identify")
    table_1()
    table_2()
    tables_3_and_4()
    posteriors(0, rate=1)[0].plot().savefig(OUTPUT / "intervened-alabama.png")
    cholera = hc.IntervenedPoisson(hc.datasets.cholera(), count="cases", frequency="households")
    cholera.fit().report(OUTPUT / "intervened-cholera.html")
    print(f"The posteriors are drawn, and the cholera counts reported, in {OUTPUT}/.")


if __name__ == "__main__":
    main()

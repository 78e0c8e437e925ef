"""Samuelsen's tables, for a simulated survey of the Norwegian one's size, and the note's closing
question: do people differ, or does one HIV test lead to the next?
"""

from functools import partial
from pathlib import Path

import pandas as pd

import hivcore as hc

survey = hc.datasets.simulated_testing_survey()
years = {"periods": range(1985, 1993), "exposure": [1 / 2, 1, 1, 1, 1, 1, 1, 11 / 12]}
make_model = partial(hc.EventRates, survey, total="total", first="first", last="last", **years)


def show(title: str, table: pd.DataFrame, decimals: int = 2) -> None:
    print(f"\n{title}\n{table.round(decimals).to_string()}")


model = make_model()
fits = {
    "jackknife": model.fit(cov="jackknife"),
    "bootstrap": model.fit(cov="bootstrap", replicates=2000, rng=1),
    "Louis": model.fit(cov="louis", draws=80, rng=1),
    "observed": model.fit(cov="observed"),
    "sandwich": model.fit(),
}
fit = fits["jackknife"]
print("Simulated data. All rates are per 100 person-years.")
show(
    "Table 1. Maximum likelihood estimates",
    (100 * fit.rates[["estimate", "se"]]).assign(tests=fit.expected_events),
)

step = fit.em_path.loc[1]
show(
    "Table 2. Estimates after the first iteration",
    pd.DataFrame({"estimate": 100 * step, "tests": step * years["exposure"] * fit.nobs}),
)
show(
    "Table 3. Standard errors by each method",
    pd.DataFrame({name: 100 * each.rates["se"] for name, each in fits.items()}),
)
for number, name in enumerate(("jackknife", "bootstrap", "Louis"), start=4):
    labels = fit.rates.index
    correlations = pd.DataFrame(fits[name].corr.to_numpy(), index=labels, columns=labels)
    show(f"Table {number}. Correlations: {name}", correlations)

test = fit.goodness_of_fit(cells=[0, 1, 2, 3])
show(f"Section 2.6. Pearson's statistic is {test.statistic:.0f} on {test.df} df", test.table, 1)

firsts = hc.FirstEventRates(survey, first="first", **years)
tables = {m: 100 * firsts.fit(method=m).rates[["estimate", "se"]] for m in ("mle", "actuarial")}
show("Section 3. Rates of first tests", pd.concat(tables, axis=1), 3)

differ = make_model(heterogeneity="gamma").fit()
lead = make_model(after_first="proportional").fit()
both = make_model(heterogeneity="gamma", after_first="proportional").fit()
others = [make_model(heterogeneity=kind).fit() for kind in ("lognormal", 2)]
comparison = hc.compare(fit, differ, lead, both, *others)
show("Section 4. Extended models", comparison[["loglik", "delta_aic", "against", "p_value"]], 3)
for question, without in (("people differ", lead), ("one test leads to the next", differ)):
    p_value = hc.compare(without, both)["p_value"].iloc[1]
    print(f"That {question}, allowing for the other: p = {p_value:.2g}")

output = Path("example-output")
output.mkdir(exist_ok=True)
differ.report(output / "testing-rates.html")
print(f"\nThe report of the gamma model is {output / 'testing-rates.html'}")

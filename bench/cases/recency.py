"""Incidence from a recency assay."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import hivcore as hc
from bench.harness import RPeer, compare, replicates_per_second

ASSAY = hc.Assay(mdri_days=180, frr=0.05)
DESIGN = hc.SurveyDesign(weights="weight", strata="stratum", cluster="cluster")
simulate = partial(hc.simulate.recency_survey, as_frame=False)


def estimate(data: Any) -> hc.RecencyIncidenceResult:
    columns = {"positive": "positive", "recent": "recent"}
    return hc.RecencyIncidence(data, **columns, assay=ASSAY, design=DESIGN).fit()


def survey() -> Iterator[Any]:
    data = simulate(1)
    yield from compare(
        "Recency incidence: 15,851 people in 720 clusters, linearised errors",
        lambda: estimate(data),
        lambda fit: [fit.params["incidence"], fit.se["incidence"]],
        RPeer(
            "svytotal and svycontrast",
            package="survey",
            tables={"d": data},
            setup="d <- transform(d, negative = 1 - positive, recent = 1 * (recent %in% 1))",
            call="""
                design <- svydesign(~cluster, strata = ~stratum, weights = ~weight, data = d)
                svycontrast(
                  svytotal(~ positive + negative + recent, design),
                  quote((recent - 0.05 * positive) / negative / ((180 - 0.05 * 730.5) / 365.25))
                )""",
            answer="c(coef(fit), SE(fit))",
            rtol=1e-8,
        ),
    )


def replicates() -> Iterator[Any]:
    yield replicates_per_second("RecencyIncidence, 15,851 people", simulate, estimate)


CASES = [survey, replicates]

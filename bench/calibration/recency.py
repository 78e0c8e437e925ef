"""Coverage of the intervals for incidence from a recency assay."""

from functools import partial
from typing import Any

import numpy as np

import hivcore as hc
from bench.harness import Calibration

# Each survey draws its true calibration from about these values, so that coverage is judged over
# the assay's uncertainty as well as the sample's.
CALIBRATION = {"mdri_days": 180, "mdri_rse": 0.06, "frr": 0.05, "frr_rse": 0.1}
SPECIFIC = {"mdri_days": 180, "mdri_rse": 0.06, "frr": 0.002, "frr_rse": 0.4}
DESIGN = hc.SurveyDesign(weights="weight", strata="stratum", cluster="cluster")
TRUTH = {"incidence": 0.014, "prevalence": 0.091, "new_infections": 0.014 * 0.909 * 1e6}


def simulate(rng: np.random.Generator, **options: Any) -> dict[str, Any]:
    """A survey in which a quarter of the people, at random, form a subgroup."""
    data = hc.simulate.recency_survey(rng, as_frame=False, **options)
    return data | {"group": (rng.random(len(data["positive"])) < 0.25).astype(int)}


def estimate(data: Any, rng: np.random.Generator, *, calibration: dict[str, float]) -> Any:
    columns = {"positive": "positive", "recent": "recent", "assay": hc.Assay(**calibration)}
    model = hc.RecencyIncidence(data, **columns, design=DESIGN, by="group", population=1e6)
    fit = model.fit()
    return {
        "score": fit,
        "score, difference": {"difference": tuple(fit.difference(1, 0).iloc[:4])},
        "score, jackknife": model.fit(cov="jackknife"),
        "score, bootstrap": model.fit(cov="bootstrap", replicates=100, rng=rng),
        "Wald": fit.conf_int(method="wald").assign(estimate=fit.params),
        "score, ignoring the design": hc.RecencyIncidence(data, **columns).fit(),
    }


CASES = [
    Calibration(
        name=name,
        model="RecencyIncidence",
        data=data,
        simulate=partial(simulate, n=n, clusters=clusters, **calibration),
        estimate=partial(estimate, calibration=calibration),
        truth=TRUTH | {"incidence[1]": TRUTH["incidence"], "difference": 0.0},
        defaults=("score", "score, difference"),
        paper_size=name == "paper",
    )
    for name, data, n, clusters, calibration in [
        ("paper", "15,851 people in 720 clusters", 15_851, 720, CALIBRATION),
        ("small", "1,000 people in 45 clusters, about 6 recent", 1000, 45, SPECIFIC),
    ]
]

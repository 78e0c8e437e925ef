"""Coverage of the intervals of EventRates and FirstEventRates."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

import hivcore as hc
from bench.harness import Calibration
from hivcore.events.simulate import EXPOSURE, FIRST_RATES, PEOPLE, RATES, VARIANCE, YEARS

SMALL = 500
COVARIANCES = {
    "sandwich": "robust",
    "observed information": "observed",
    "Louis (the paper's)": "louis",
    "jackknife": "jackknife",
    "bootstrap": "bootstrap",
}


def by_year(values: Any, name: str = "rate") -> dict[str, float]:
    return {f"{name}[{year}]": value for year, value in zip(YEARS, values, strict=True)}


def fit_totals(
    data: Any, rng: Any, *, kinds: Sequence[str], profiled: Sequence[str], **options: Any
) -> dict[str, Any]:
    model = hc.EventRates(**data, periods=YEARS, exposure=EXPOSURE, **options)
    fits = {k: model.fit(cov=COVARIANCES[k], draws=80, replicates=500, rng=rng) for k in kinds}
    if profiled:
        fit = fits["sandwich"]
        limits = fit.conf_int(method="profile", names=profiled)
        fits["profile"] = limits.assign(estimate=fit.params)
    return fits


def fit_firsts(data: Any, *, withdrawals: bool) -> dict[str, Any]:
    withdrawn = data["withdrawn"] if withdrawals else None
    model = hc.FirstEventRates(
        first=data["first"], withdrawn=withdrawn, periods=YEARS, exposure=EXPOSURE
    )
    return {method: model.fit(method=method) for method in ("mle", "actuarial")}


def totals(
    name: str,
    data: str,
    *,
    true: dict[str, Any],
    n: int = PEOPLE,
    fitted: dict[str, Any] | None = None,
    also: dict[str, float] | None = None,
    kinds: Sequence[str] = ("sandwich",),
    profiled: Sequence[str] = (),
) -> Calibration:
    """Data from the model `true`, fitted by `fitted`; `also` is the truth beyond the rates."""
    fitted = fitted or {}
    label = ", ".join(f"{key}={value}" for key, value in fitted.items())
    return Calibration(
        name=name,
        model=f"EventRates, {label}" if label else "EventRates",
        data=f"{n:,} people, {data}",
        simulate=partial(hc.simulate.event_rates, n=n, as_frame=False, **true),
        estimate=partial(fit_totals, kinds=kinds, profiled=profiled, **fitted),
        truth=by_year(RATES) | (also or {}),
        defaults=("sandwich",),
        paper_size=n == PEOPLE,
    )


def firsts(name: str, n: int = PEOPLE, withdrawal_rate: float = 0.0) -> Calibration:
    return Calibration(
        name=name,
        model="FirstEventRates",
        data=f"{n:,} people" + (", with withdrawals" if withdrawal_rate else ""),
        simulate=partial(
            hc.simulate.first_event_rates, n=n, withdrawal_rates=withdrawal_rate, as_frame=False
        ),
        estimate=partial(fit_firsts, withdrawals=withdrawal_rate > 0),
        truth=by_year(FIRST_RATES),
        defaults=("mle",),
        paper_size=n == PEOPLE,
    )


GAMMA, LOGNORMAL = {"heterogeneity": "gamma"}, {"heterogeneity": "lognormal"}
PROPORTIONAL = {"after_first": "proportional"}
SPREAD = {"heterogeneity_variance": VARIANCE}
RATIO = {"log_repeat_ratio": 2.0}
BOTH = {"heterogeneity_variance": 2.0, "log_repeat_ratio": 0.7}
CLASSES = {"multiplier[1]": 0.5, "multiplier[2]": 10.5, "share[2]": 0.05}

CASES = [
    totals("alike", "all alike", true={}, kinds=("sandwich", "observed information")),
    totals("differ", "who differ", true=GAMMA, kinds=tuple(COVARIANCES)),
    totals("small", "who differ", true=GAMMA, n=SMALL, kinds=("sandwich", "bootstrap")),
    totals("gamma", "who differ", true=GAMMA, fitted=GAMMA, also=SPREAD),
    totals("gamma_small", "who differ", true=GAMMA, n=SMALL, fitted=GAMMA, also=SPREAD),
    totals("lognormal", "who differ", true=LOGNORMAL, fitted=LOGNORMAL, also=SPREAD),
    totals(
        "classes",
        "in two classes",
        true={"heterogeneity": 2, "shares": (0.95, 0.05), "multipliers": (0.5, 10.5)},
        fitted={"heterogeneity": 2},
        also=CLASSES,
    ),
    totals("proportional", "who test again", true=RATIO, fitted=PROPORTIONAL, also=RATIO),
    totals(
        "free",
        "who test again",
        true=RATIO,
        fitted={"after_first": "free"},
        also=by_year(np.exp(2.0) * np.array(RATES), "repeat_rate"),
    ),
    totals(
        "both",
        "who differ and test again",
        true=GAMMA | BOTH,
        fitted=GAMMA | PROPORTIONAL,
        also=BOTH,
        profiled=["log_repeat_ratio"],
    ),
    firsts("first"),
    firsts("first_withdrawals", withdrawal_rate=0.1),
    firsts("first_small", n=SMALL),
]

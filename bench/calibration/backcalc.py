"""Coverage of back-calculation's intervals, on the simulator's curve of infections."""

from functools import partial
from typing import Any

import numpy as np

import hivcore as hc
from bench.harness.coverage import Calibration

KNOTS = np.array([1976.0, 1980, 1981, 1982, 1983, 1984, 1988])
SHAPE = np.array([0, 3, 25, 70, 106, 100, 0])
INCUBATION = hc.Incubation.brookmeyer_goedert()
ERAS = ["1983-04-01", "1985-08-01", "1987-10-01"]
# A long tail of delays, cut at two years so that thousands of fits stay quick.
DELAYS = np.r_[0.3, (np.arange(3, 27) / 3) ** -1.7]


def truth(n: float) -> dict[str, float]:
    heights = SHAPE * n / np.trapezoid(SHAPE, KNOTS)
    edges = np.arange(1990, 1997, 0.001)
    rate = hc.convolution_matrix(edges, KNOTS, INCUBATION, at=0) @ heights / 0.001 / 12
    months = hc.convolution_matrix(1981 + np.arange(133) / 12, KNOTS, INCUBATION) @ heights
    return {
        "total": n,
        "last month": months[98],
        "projection": months[-1],
        "peak time": edges[rate.argmax()],
        "peak cases": rate.max(),
    } | {f"height[{knot:g}]": h for knot, h in zip(KNOTS[1:-1], heights[1:-1], strict=True)}


def estimate(data: Any, sums_only: bool = False, **options: Any) -> dict[str, Any]:
    triangle = hc.ReportingTriangle.from_cases(
        data, event_date="event_date", report_date="report_date", count="count", period="month"
    )
    fit = hc.BackCalculation(triangle, incubation=INCUBATION, **{"knots": KNOTS} | options).fit()
    if not fit.converged:
        raise RuntimeError("the fit did not converge")
    peak = fit.peak()
    sums = {
        "total": fit.total_infections,
        "last month": fit.incidence.iloc[-1],
        "projection": fit.project(1992).iloc[-1],
        "peak time": peak.loc["time"],
        "peak cases": peak.loc["cases"],
    }
    if sums_only:
        return {"totals and cases": sums}
    # Estimates plus or minus 1.96 errors, as a fit of only the positive heights would give.
    held = {name: (fit.params[name], np.nan_to_num(fit.se[name])) for name in fit.params.index[:5]}
    return {"totals and cases": sums, "heights": fit, "heights, zeros held fixed": held}


def case(name: str, data: str, n: float, dispersion: float = 1.0, **options: Any) -> Calibration:
    values = truth(n)
    if options.get("sums_only"):
        values = {key: value for key, value in values.items() if not key.startswith("height")}
    return Calibration(
        name=name,
        model="BackCalculation",
        data=data,
        simulate=partial(
            hc.simulate.back_calculation,
            n=n,
            delays=DELAYS / DELAYS.sum(),
            dispersion=dispersion,
            as_frame=False,
        ),
        estimate=partial(estimate, **options),
        truth=values,
        defaults=("totals and cases",) + (() if options.get("sums_only") else ("heights",)),
        paper_size=name in ("paper", "dispersed"),
    )


CASES = [
    case("paper", "459,000 infections, four eras, 25 delays", 459_000, eras=ERAS),
    case("dispersed", "459,000 infections, dispersion 3", 459_000, 3, sums_only=True),
    case("small", "2,000 infections", 2000),
    case("default_knots", "20,000 infections, default knots", 20_000, knots=None, sums_only=True),
]

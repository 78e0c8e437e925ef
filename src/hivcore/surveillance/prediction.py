"""The distribution of the cases that are still to be reported.

A fit gives the cases to come in a period a mean m, and log m a Poisson variance v. Their
distribution is taken as negative binomial with variance

    inflation * (m + v m^2) + drift * m^2.

The first term is the quasi-Poisson one. The second allows for errors that do not shrink as counts
grow, such as reporting that speeds up or an epidemic that turns. Both multipliers are learnt, for
each horizon, by refitting the model to the triangle as it stood in the past and scoring its
predictions against what has arrived since. The draws mix over their posterior distribution, so
where little past exists the prior leaves the intervals wide.
"""

import numpy as np

from hivcore._types import BoolArray, FloatArray, IntArray
from hivcore.surveillance.delay_fit import DelayFit
from hivcore.surveillance.replay import Errors, Forecast, forecast, replay

DRAWS = 4000
#: The seed of the nowcast in a summary or plot, which so never changes.
SEED = 0
#: Inflation is the fit's dispersion times one of these, whose log2 is standard normal a priori.
_INFLATIONS = 2.0 ** np.arange(-2.5, 3.1, 0.5)
#: Half of the prior is on no drift. The rest is even in the log, for errors from 2% to 140%.
_DRIFTS = np.append(0, 2.0 ** np.arange(-11, 2))
_LOG_PRIOR = np.add.outer(
    -0.5 * np.log2(_INFLATIONS) ** 2, np.where(_DRIFTS == 0, np.log(len(_DRIFTS) - 1), 0)
).ravel()
#: The limit on a gamma's shape, which is as good as no spread.
_POISSON = 1e8


def _horizon(seen: IntArray) -> IntArray:
    """Numbers of seen delays in classes that widen by half: 0, 1, 2, 3, 4, 5-6, 7-10, ..."""
    return np.where(seen < 5, seen, np.log(np.maximum(seen, 5) / 4.6) / np.log(1.5) + 5).astype(int)


def _to_come(fit: DelayFit) -> Forecast:
    return forecast(fit, np.full(fit.layout.seen.shape, fit.layout.cells.delays))


def final_counts(fit: DelayFit, coming: Forecast | None = None) -> FloatArray:
    """Each period's reported cases and the fitted mean of those to come; NaN if that is unknown."""
    cells = fit.layout.cells
    coming = coming or _to_come(fit)
    more = np.where(cells.seen == cells.delays, 0, np.nan)
    more[coming.group, coming.period] = coming.fitted
    return cells.reported() + more


class Predictive:
    """The joint distribution of the periods' final counts."""

    def __init__(self, fit: DelayFit) -> None:
        self.forecast = _to_come(fit)
        self.reported = fit.layout.cells.reported()
        self.estimate = final_counts(fit, self.forecast)
        self.horizon = _horizon(fit.layout.cells.seen[self.forecast.group, self.forecast.period])
        self.inflation = np.maximum(fit.scale * _INFLATIONS, 1).repeat(len(_DRIFTS))
        self.drift = np.tile(_DRIFTS, len(_INFLATIONS))
        errors = replay(fit) if self.forecast.mean.any() else None
        #: The number of past fits that were scored.
        self.replays = 0 if errors is None else len(np.unique(errors.back))
        #: The posterior over the grid, by horizon.
        self.weights = {h: self._posterior(errors, h) for h in np.unique(self.horizon).tolist()}
        self._errors = errors

    def _shape(self, mean: FloatArray, variance: FloatArray, point: IntArray) -> FloatArray:
        inflation = self.inflation[point]
        return 1 / (
            (inflation - 1) / mean + inflation * variance + self.drift[point] + 1 / _POISSON
        )  # type: ignore[no-any-return]

    def _posterior(self, errors: Errors | None, horizon: int) -> FloatArray:
        from scipy.special import gammaln

        log_weights = _LOG_PRIOR.copy()
        if errors is not None and (used := _horizon(errors.seen) == horizon).any():
            mean, outcome = errors.mean[used, None], errors.outcome[used, None]
            shape = self._shape(mean, errors.variance[used, None], np.arange(len(log_weights)))
            scores = gammaln(outcome + shape) - gammaln(shape) - shape * np.log1p(mean / shape)
            scores -= outcome * np.log1p(shape / mean)
            # A replay counts once in a horizon, and only as far as its cases have since been seen.
            _, replay_of, size = np.unique(errors.back[used], False, True, True)
            log_weights += (errors.share[used] / size[replay_of]) @ scores
        weights = np.exp(log_weights - log_weights.max())
        return weights / weights.sum()  # type: ignore[no-any-return]

    def _sorted_draws(self, rng: "np.random.Generator", row: int, draws: int) -> FloatArray:
        """Draws of the cases to come for one row of the forecast, in rising order."""
        mean, variance = self.forecast.mean[row], self.forecast.variance[row]
        if not (mean > 0 and np.isfinite(variance)):
            return np.full(draws, 0.0 if mean == 0 else np.nan)
        weights = self.weights[self.horizon[row]]
        point = np.arange(len(weights)).repeat(rng.multinomial(draws, weights))
        shape = self._shape(mean, variance, point)
        rate = np.minimum(rng.gamma(shape, mean / shape), 1e18)
        return np.sort(rng.poisson(rate)).astype(float)

    def _settled(self, width: int) -> FloatArray:
        """The reported cases, NaN where the final count is unknown, repeated on a last axis."""
        return np.repeat((self.reported + 0 * self.estimate)[..., None], width, axis=2)

    def quantiles(
        self, rng: "np.random.Generator", levels: FloatArray, draws: int, last: int = 0
    ) -> FloatArray:
        """Quantiles by [group, period, level]; with `last`, valid only for so many last periods."""
        result, (group, period) = self._settled(len(levels)), self.forecast[:2]
        ranks = np.clip(np.ceil(levels * draws - 1e-9).astype(int) - 1, 0, draws - 1)
        for row in np.flatnonzero(period >= (last and result.shape[1] - last)).tolist():
            result[group[row], period[row]] += self._sorted_draws(rng, row, draws)[ranks]
        return result

    def draws(self, rng: "np.random.Generator", draws: int) -> FloatArray:
        """Draws by [group, period, draw], correlated as the errors of past nowcasts were."""
        result, (group, period) = self._settled(draws), self.forecast[:2]
        serial, shared = _correlations(self._errors)
        # A normal autoregression for each group, and a last one that they share, set the ranks.
        state = rng.standard_normal((len(result) + 1, draws))
        for t in np.unique(period):
            state = serial * state + np.sqrt(1 - serial**2) * rng.standard_normal(state.shape)
            for row in np.flatnonzero(period == t).tolist():
                normal = np.sqrt(shared) * state[-1] + np.sqrt(1 - shared) * state[group[row]]
                result[group[row], t, normal.argsort()] += self._sorted_draws(rng, row, draws)
        return result


def _correlations(errors: Errors | None) -> tuple[float, float]:
    """The correlation of past errors between neighbouring periods, and between groups."""
    if errors is None or not len(errors.mean):
        return 0.5, 0.5
    residual = (np.sqrt(errors.outcome + 0.375) - np.sqrt(errors.mean + 0.375)) / np.sqrt(
        1 + errors.variance * errors.mean
    )

    def between_neighbours(varying: IntArray, fixed: IntArray) -> float:
        order = np.lexsort((varying, fixed, errors.back))
        pair: BoolArray = (np.diff(fixed[order]) == 0) & (np.diff(errors.back[order]) == 0)
        first, second = residual[order[:-1][pair]], residual[order[1:][pair]]
        size = np.sqrt((first @ first) * (second @ second))
        found = first @ second / size if size else 0.0
        # The prior of one half is worth two replays.
        replays = len(np.unique(errors.back[order[1:][pair]]))
        return float(np.clip((replays * found + 1) / (replays + 2), 0, 0.99))

    return (
        between_neighbours(errors.seen, errors.group),
        between_neighbours(errors.group, errors.seen),
    )

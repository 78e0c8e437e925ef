"""From a likelihood to estimates: the search, its diagnosis, and the covariance."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hivcore._types import FloatArray, IntArray, Seed
from hivcore.inference import resampling
from hivcore.inference.estimates import Estimates
from hivcore.inference.information import Inverse, invert, moved
from hivcore.inference.intervals import Uncertainty
from hivcore.inference.likelihood import Likelihood
from hivcore.inference.solver import Optimum, Status
from hivcore.inference.threads import count_workers
from hivcore.inputs.errors import ConvergenceWarning, check_choice, warn

COVARIANCES = ("observed", "robust", "jackknife", "bootstrap")
REPLICATES = 1000
#: A constraint holds a parameter whose error is under this share of its move on leaving it.
HELD = 1e-7


class _Covariances(NamedTuple):
    """Of the working parameters, and of the reported ones."""

    working: FloatArray
    reported: FloatArray

    @classmethod
    def of(cls, working: FloatArray, jacobian: FloatArray) -> "_Covariances":
        return cls(working, jacobian.dot(working).dot(jacobian.T))

    def variances(self) -> FloatArray:
        return np.concatenate([self.working.diagonal(), self.reported.diagonal()])


def fit_likelihood(
    likelihood: Likelihood,
    *,
    cov: str | None = None,
    replicates: int = REPLICATES,
    rng: Seed = None,
    workers: int = 1,
    optimum: Optimum | None = None,
    given: tuple[FloatArray | float, float] | None = None,
    nobs: int | None = None,
) -> Estimates:
    """Maximise a likelihood, warn of any fault, and estimate the covariance.

    Parameters
    ----------
    cov : str, optional
        One of `COVARIANCES`; by default "robust" with a survey design, and else "observed".
    optimum : Optimum, optional
        The maximum, if the model has found it in its own way.
    given : tuple, optional
        For a `cov` of the model's own: the covariance of the working parameters, or a dispersion
        that multiplies the inverse information; and its degrees of freedom.
    nobs : int, optional
        For a likelihood with no sample.
    """
    sample = likelihood.sample
    surveyed = sample is not None and sample.design is not None
    cov = ("robust" if surveyed else "observed") if cov is None else cov
    if given is None:
        check_choice("cov", cov, COVARIANCES if sample else COVARIANCES[:1])
    count_workers(workers)
    optimum = optimum or likelihood.maximise()
    x, size = optimum.x, len(optimum.x)
    with np.errstate(all="ignore"):
        values, jacobian = likelihood.report(x)
        inverse = invert(optimum, likelihood.constraints)
        model = _Covariances.of(inverse.cov, jacobian)
    unknown = _undetermined(optimum, inverse, jacobian)
    faulty = [] if unknown is None else [likelihood.parameters[k] for k in unknown[1].tolist()]
    # Coefficients come first, as they are the usual cause and the list is cut short.
    names = [parameter.name for parameter in sorted(faulty, key=lambda p: p.scale != "linear")]
    fault = _diagnose(optimum, names) or likelihood.fault(x)
    warnings = [doubt] if (doubt := fault or likelihood.caution(x)) else []

    options: dict[str, Any] = {"cov": cov}
    full, df, n_params = model, np.inf, float(size)
    if given is not None:
        scale, df = given
        with np.errstate(all="ignore"):
            own = scale * inverse.cov if np.ndim(scale) == 0 else np.asarray(scale)
            full = _Covariances.of(own, jacobian)
    elif sample is not None and (cov != "observed" or surveyed):
        with np.errstate(all="ignore"):
            spread = inverse.cov @ sample.variance_of_total(likelihood.scores(x))
            if cov == "robust":
                full = _Covariances.of(spread @ inverse.cov, jacobian)
        if surveyed:  # Lumley and Scott's (2015) penalty in the AIC
            n_params = float(np.trace(spread)) + (len(inverse.room.slopes) if inverse.room else 0)
        df = np.inf if cov == "observed" else sample.df
        if cov in ("jackknife", "bootstrap") and fault:
            full = _Covariances(model.working * np.nan, model.reported * np.nan)
        elif cov == "jackknife":
            resampled = resampling.jackknife(likelihood, sample, x, workers)
            full = _checked(resampled, size, cov, warnings)
        elif cov == "bootstrap":
            rng = record_seed(rng, options)
            options["replicates"] = replicates
            resampled = resampling.bootstrap(likelihood, sample, x, replicates, rng, workers)
            full = _checked(resampled, size, cov, warnings)
        constrained = cov in ("jackknife", "bootstrap") and optimum.inequalities
        if constrained and (stuck := _stuck(full.reported, model.reported, inverse, jacobian)):
            still = list_names([likelihood.parameters[k].name for k in stuck])
            warnings.append(
                f"The constraints hold {still} almost still in the {cov} samples, so those errors "
                'may be far too small. Use cov="robust", or profile limits.'
            )
        if surveyed and df < size and (full.variances() < 0.01 * model.variances()).any():
            warnings.append(
                f"The design has {df:.0f} degrees of freedom for {size} parameters, and some "
                "errors are far too small. Does a covariate only tell sampling units apart?"
            )
    if unknown is not None:
        full = _Covariances(*map(_blanked, full, unknown))
    for message in warnings:
        warn(message, ConvergenceWarning)

    working, reported = _uncertainties(inverse, jacobian, full, df, cov)
    estimates = Estimates(
        parameters=tuple(likelihood.parameters),
        values=values,
        se=np.sqrt(np.abs(reported.cov.diagonal())),
        nobs=sample.nobs if sample and nobs is None else nobs,
        cov_type=cov,
        uncertainty=reported,
        model_cov=None if cov == "observed" else model.reported,
        df=df,
        loglik=optimum.value,
        n_params=n_params,
        converged=not fault,
        iterations=optimum.iterations,
        surveyed=surveyed,
        x=x,
        x_uncertainty=working,
        warnings=tuple(warnings),
        options=options,
    )
    if reported.directions is not None and cov != "bootstrap":
        held = estimates.se < HELD * np.abs(reported.directions).max(axis=1)
        estimates.se[held | estimates.on_bound] = np.nan
    return estimates


def record_seed(rng: Seed, options: dict[str, Any]) -> Seed:
    """Note the seed among a fit's options, choosing one if none was given, and return it."""
    if rng is None:
        rng = int(np.random.default_rng().integers(2**32))
    options["rng"] = int(rng) if isinstance(rng, int | np.integer) else "a generator"
    return rng


def list_names(names: Sequence[str], most: int = 6) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def _undetermined(
    optimum: Optimum, inverse: Inverse, jacobian: FloatArray
) -> tuple[IntArray, IntArray] | None:
    """The working and the reported parameters that the data do not determine, if there are any."""
    if optimum.status == Status.BAD_START:
        return np.arange(len(optimum.x)), np.arange(len(jacobian))
    if inverse.flat is None:
        return None
    return moved(np.eye(len(optimum.x)), inverse.flat), moved(jacobian, inverse.flat)


def _blanked(cov: FloatArray, unknown: IntArray) -> FloatArray:
    cov = cov.copy()
    cov[unknown], cov[:, unknown] = np.nan, np.nan
    return cov


def _diagnose(optimum: Optimum, undetermined: list[str]) -> str:
    names = list_names(undetermined)
    if optimum.status == Status.BAD_START:
        return f"The likelihood cannot be computed at the starting values of {names}."
    if optimum.status == Status.NO_MAXIMUM:
        return (
            f"The likelihood has no maximum: it keeps rising as {names or 'the parameters'} run "
            "off to a limit. Those values are where the search stopped, not estimates. A group or "
            "period with no events, or with nothing but events, is the usual cause: merge it with "
            "another, or fit a simpler model."
        )
    if undetermined and optimum.status == Status.CONVERGED:
        return (
            f"The data do not determine {names}: other values fit as well as those shown. "
            "Fit a model with fewer parameters."
        )
    if optimum.status != Status.CONVERGED:
        return (
            f"The search stopped after {optimum.iterations} iterations without reaching a maximum "
            f"of the likelihood in {names or 'the parameters'}. There may be none, as when a "
            "covariate separates those with events from the rest. A simpler model may converge."
        )
    return ""


def _checked(
    resampled: resampling.Resampled, size: int, cov: str, warnings: list[str]
) -> _Covariances:
    if resampled.failed:
        warnings.append(
            f"{resampled.failed:,} of {resampled.replicates:,} {cov} samples had no maximum and "
            "were left out, so the errors may be too small. The fit rests on few events."
        )
    return _Covariances(resampled.cov[:size, :size], resampled.cov[size:, size:])


def _stuck(
    resampled: FloatArray, model: FloatArray, inverse: Inverse, jacobian: FloatArray
) -> list[int]:
    """The reported parameters that the samples hardly move, though the likelihood lets them."""
    expected = model.diagonal()
    stuck = resampled.diagonal() < 0.01 * expected
    if inverse.room is not None:  # those that it holds get their limits from the room instead
        stuck &= expected > (HELD * np.abs(jacobian @ inverse.room.directions).max(axis=1)) ** 2
    return np.flatnonzero(stuck).tolist()


def _uncertainties(
    inverse: Inverse,
    jacobian: FloatArray,
    full: _Covariances,
    df: float,
    cov: str,
) -> tuple[Uncertainty, Uncertainty]:
    """Of the working parameters, and of the reported ones."""
    working, reported = full
    if inverse.room is None:
        return Uncertainty(cov=working, df=df), Uncertainty(cov=reported, df=df)
    directions, slopes, curvatures = inverse.room
    if cov != "observed":
        # A pinned parameter has no error of its own to compare, so the others' mean ratio serves.
        free = (inverse.cov.diagonal() > 0) & np.isfinite(working.diagonal())
        ratios = working.diagonal()[free] / inverse.cov.diagonal()[free]
        inflation = max(ratios.mean(), 1) if free.any() else 1
        slopes, curvatures = slopes / inflation, curvatures / inflation
    shared: dict[str, Any] = {"df": df, "slopes": slopes, "curvatures": curvatures}
    with np.errstate(all="ignore"):
        return (
            Uncertainty(cov=working, directions=directions, **shared),
            Uncertainty(cov=reported, directions=jacobian.dot(directions), **shared),
        )

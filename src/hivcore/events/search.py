"""Finding the highest maximum. Each model starts from the fits of those that it extends."""

from dataclasses import replace

import numpy as np

from hivcore._types import FloatArray
from hivcore.events.likelihood import EventLikelihood, likelihood_of
from hivcore.events.variant import Variant
from hivcore.inference.solver import Optimum, Status, maximise_batch

#: Of the maxima that the totals show for latent classes, this many are followed up.
MODES_KEPT = 3


class Search:
    """Fits of related models to one set of answers, each made once."""

    def __init__(self, target: EventLikelihood, starts: int) -> None:
        self.target, self.starts = target, starts
        self.fitted: dict[tuple[str, str | None], FloatArray] = {}
        self.modes: list[FloatArray] = []

    def maximise(self, likelihood: EventLikelihood) -> Optimum:
        with np.errstate(all="ignore"):
            starts = [likelihood.working(start) for start in self._starts(likelihood.variant)]
            # A proper maximum wins a tie with a search that merely came close to it.
            best = max(
                map(likelihood.maximise, starts),
                key=lambda found: (
                    -np.inf
                    if found.status == Status.BAD_START
                    else found.value + 1e-7 * (found.status == Status.CONVERGED)
                ),
            )
            if likelihood.variant.classes and best.status != Status.CONVERGED:
                # The class of reference may have sunk below another.
                again = likelihood.maximise(likelihood.working(likelihood.report(best.x)[0]))
                if again.status == Status.CONVERGED:
                    return again._replace(iterations=best.iterations + again.iterations)
        return best

    def _fit(self, variant: Variant) -> FloatArray:
        key = variant.family, variant.after_first
        if key not in self.fitted:
            likelihood = likelihood_of(variant, self.target.answers, self.target.simple_rates)
            self.fitted[key] = likelihood.report(self.maximise(likelihood).x)[0]
        return self.fitted[key]

    def _starts(self, variant: Variant) -> list[FloatArray]:
        rates = self.target.simple_rates
        if variant.after_first is None:
            return [np.concatenate([rates, mixing]) for mixing in self._mixings(variant)]
        free = variant.after_first == "free"
        smaller = replace(variant, after_first="proportional" if free else None)
        starts = [self._free_start(smaller) if free else self._ratio_start(self._fit(smaller))]
        if variant.classes and not free:
            starts += map(self._ratio_start, self._starts(smaller)[1:])
        if variant.family != "none":
            alike = self._fit(replace(variant, family="none", classes=0))
            if not variant.classes:
                return [*starts, np.append(alike, 0.0)]
            for power in (0.0, 0.3, 0.7):  # from no difference between the classes to most of it
                levels, shares = np.split(self._mixings(variant)[0][:-1], 2)
                levels = np.maximum(levels, 0.01) ** power
                starts.append(np.concatenate([alike, levels / (shares @ levels), shares, [0]]))
        return starts

    def _ratio_start(self, params: FloatArray) -> FloatArray:
        return np.insert(params, len(self.target.simple_rates), 0.0)

    def _free_start(self, proportional: Variant) -> FloatArray:
        params = self._fit(proportional)
        # Off the bound, so that a rate of which the data say nothing is seen to be undetermined.
        repeats = proportional.repeat_rates(params)
        repeats = np.where(repeats > 0, repeats, self.target.typical_rates)
        rest = params[proportional.repeat.stop :]
        return np.concatenate([params[proportional.rates], repeats, rest])

    def _mixings(self, variant: Variant) -> list[FloatArray]:
        """Starts for the parameters of the multiplier, from the totals alone."""
        if variant.family == "none":
            return [np.empty(0)]
        totals, people = self.target.answers.totals, self.target.answers.people_by_total
        mean = np.average(totals, weights=people)
        if variant.classes:
            self.modes = self.modes or self._class_modes(variant.classes, mean)
            return self.modes
        excess = np.average((totals - mean) ** 2, weights=people) - mean
        return [np.array([excess / mean**2 if excess > 0 else 0.0])]

    def _class_modes(self, classes: int, mean: float) -> list[FloatArray]:
        """The best distinct maxima of a Poisson mixture, which is all that the totals depend on."""
        if mean == 0:
            return [np.r_[np.ones(classes), np.full(classes, 1 / classes), 0]]
        answers = self.target.answers.totals_alone()
        variant = Variant(periods=(1,), exposure=np.ones(1), family="classes", classes=classes)
        likelihood = likelihood_of(variant, answers, np.array([mean]))
        levels, shares = _mixture_starts(answers.totals, likelihood.weights, classes, self.starts)
        starts = [
            likelihood.working(np.concatenate([[1], *start, [0]]))
            for start in zip(levels, shares, strict=True)
        ]
        xs, values, statuses = maximise_batch(
            lambda xs, _: likelihood.evaluate_batch(xs, np.tile(likelihood.weights, (len(xs), 1))),
            np.array(starts),
            likelihood.constraints,
        )
        order = np.argsort(-(values + 1e-7 * (statuses == Status.CONVERGED)))
        distinct = order[np.diff(values[order], prepend=np.inf) < -1e-4]
        return [likelihood.report(x)[0][1:] for x in xs[distinct[:MODES_KEPT]]]


def _mixture_starts(
    totals: np.ndarray, people: FloatArray, classes: int, starts: int
) -> tuple[FloatArray, FloatArray]:
    """Means and shares [start, class], after a few EM steps from points spread over the totals."""
    # Roberts' additive sequence fills the cube evenly, and the same way in every fit.
    root = 2.0
    for _ in range(30):
        root = (1 + root) ** (1 / (classes + 1))
    spread = (0.5 + np.outer(np.arange(starts), root ** -np.arange(1.0, classes + 1))) % 1
    seen = totals[people > 0]
    levels = np.interp(spread * len(seen), np.arange(len(seen) + 1), np.append(seen, seen[-1] + 1))
    shares = np.full((starts, classes), 1 / classes)
    for _ in range(20):
        levels = np.maximum(levels, 1e-6)
        logs = (np.log(shares) - levels)[..., None] + np.log(levels)[..., None] * totals
        members = np.exp(logs - logs.max(axis=1, keepdims=True))
        members *= people / members.sum(axis=1, keepdims=True)
        size = members.sum(axis=2) + 1e-12
        levels, shares = members @ totals / size, size / people.sum()
    return levels, shares

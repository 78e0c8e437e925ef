"""The joint likelihood of the delays and the heights of infections (Harris 1990, section 4).

Incidence is the convolution matrix times the heights, so it is linear in them. The working
parameters are the delay model's, then each height in a unit that makes it of order 1.
"""

from copy import copy
from typing import Self

import numpy as np

from hivcore._types import BoolArray, Evaluation, FloatArray
from hivcore.inference.information import invert
from hivcore.inference.likelihood import Likelihood, Parameter
from hivcore.inference.solver import Constraints, Optimum, maximise
from hivcore.inputs.errors import DataError
from hivcore.surveillance.delay_model import DelayModel, Delays
from hivcore.surveillance.spline import Spline

MOST_HEIGHTS = 1000
MOST_WEIGHTS = 20_000_000
#: A knot is out of sight if a smaller share than this of its infections is diagnosed in the data.
_UNSEEN = 1e-12


class HeightLikelihood(Likelihood):
    """The log-likelihood, less `penalty` / 2 times the roughness of the heights."""

    def __init__(
        self, delays: DelayModel, spline: Spline, matrix: FloatArray, penalised: bool
    ) -> None:
        self.delays, self.matrix, self.penalty = delays, matrix, 0.0
        layout = delays.layout
        self.reported, self.n_delays = layout.reported, len(delays.start)
        first = delays.at(delays.start)
        usable = matrix * spline.free
        _check_reach(delays, spline, usable)

        area = spline.cumulative_rows(spline.knots[-1:])
        visible = (layout.seen > 0) @ usable > _UNSEEN * area
        #: By group and knot, the heights that are parameters. A penalty carries the curve on.
        self.fitted: BoolArray = spline.free & (
            visible | (penalised & visible.any(axis=1)[:, None])
        )
        #: The heights of which the data say nothing.
        self.unknown: BoolArray = spline.free & ~(self.fitted & layout.known.all(axis=1)[:, None])
        group, knot = self.fitted.nonzero()

        # The level rate of infection that would give a group's cases.
        yields = first.completeness @ usable
        typical = np.maximum(self.reported.sum(axis=1), 1) / np.maximum(yields.sum(axis=1), 1e-300)
        # Without a penalty, a height that is barely seen can be far above that.
        faint = (
            1 if penalised else yields.max(axis=1)[group] / np.maximum(yields[group, knot], 1e-300)
        )
        self.unit: FloatArray = typical[group] * np.sqrt(np.minimum(faint, 1 / _UNSEEN))
        self._level = typical[group] / self.unit
        #: The derivatives of the flattened incidence in the heights, and in their working units.
        self.design: FloatArray = (
            matrix[:, knot] * (np.arange(len(typical))[:, None, None] == group)
        ).reshape(-1, len(knot))
        self.working_design = self.design * self.unit
        cases = self.reported.ravel()
        self._fixed = (
            self.working_design[cases > 0],
            cases[cases > 0],
            first.completeness.ravel() @ self.working_design,
            # The constant matters only where this is the whole likelihood.
            0.0 if self.n_delays else first.evaluate(self.reported)[0] - delays.constants[0],
        )
        bends = spline.bends()[:, knot] if penalised else np.zeros((0, len(knot)))
        self.roughness = bends.T @ bends * (group[:, None] == group)

        size = self.n_delays + len(knot)
        lower = np.where(np.arange(size) < self.n_delays, -np.inf, 0)
        self.constraints = Constraints(lower, np.full(size, np.inf))
        #: The delay parameters that are reported. Plain counts have one, which is no estimate.
        self.n_shown = layout.size if layout.size > 1 else 0
        prefix = [f"{name}, " for name in layout.cells.groups or ()] or [""]
        names = spline.names()
        self.parameters = [
            Parameter(f"height[{prefix[g]}{names[k]}]", lower=0.0)
            for g, k in zip(group.tolist(), knot.tolist(), strict=True)
        ] + [
            Parameter(name, "logit", 0.0, 1.0) if k < layout.n_probabilities else Parameter(name)
            for k, name in enumerate(layout.names()[: self.n_shown])
        ]

    def with_penalty(self, penalty: float) -> Self:
        other = copy(self)
        other.penalty = penalty
        return other

    def incidence(self, x: FloatArray) -> FloatArray:
        """The expected cases, by group and period."""
        return (self.working_design @ x[self.n_delays :]).reshape(self.reported.shape)

    def start(self) -> FloatArray:
        """The best heights for the delays' own start, which cost far less than a joint step."""
        if not self.n_delays:
            return self._level
        bounds = Constraints(*(side[self.n_delays :] for side in self.constraints[:2]))
        heights = maximise(self._with_delays_fixed, self._level, bounds, tolerance=1e-4).x
        return np.concatenate([self.delays.start, heights])

    def _with_delays_fixed(self, x: FloatArray) -> Evaluation:
        rows, cases, yields, constant = self._fixed
        means, bending = rows @ x, self.penalty * self.roughness
        share, pull = cases / means, bending @ x
        return (
            constant + cases @ np.log(means) - (yields + pull / 2) @ x,
            share @ rows - yields - pull,
            -(rows.T * (share / means)) @ rows - bending,
        )

    def evaluate(self, x: FloatArray, weights: FloatArray | None = None) -> Evaluation:
        n = self.n_delays
        if not n:
            return self._with_delays_fixed(x)
        value, gradient, hessian = self.delays.joint(x[:n], self.incidence(x), self.working_design)
        if self.penalty:
            value -= self.cost(x)
            gradient[n:] -= self.penalty * self.roughness @ x[n:]
            hessian[n:, n:] -= self.penalty * self.roughness
        return value, gradient, hessian

    def cost(self, x: FloatArray) -> float:
        """What the penalty takes from the log-likelihood."""
        heights = x[self.n_delays :]
        return self.penalty * float(heights @ self.roughness @ heights) / 2

    def report(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        n, m = self.n_delays, len(self.unit)
        values, jacobian = x[n:] * self.unit, np.zeros((m + self.n_shown, len(x)))
        jacobian[:m, n:] = np.diag(self.unit)
        if self.n_shown:
            delays, jacobian[m:, :n] = self.delays.reported(self.delays.at(x[:n]))
            values = np.concatenate([values, delays])
        return values, jacobian

    def in_reported(self, params: FloatArray) -> Evaluation:
        """The log-likelihood in the reported parameters, with no penalty."""
        m, n = len(self.unit), self.delays.layout.size
        delays = Delays(self.delays, params[m:] if self.n_shown else np.ones(1))
        incidence = (self.design @ params[:m]).reshape(self.reported.shape)
        value, gradient, hessian = self.delays.loglik(delays, incidence, self.design)
        order = np.r_[n : n + m, : self.n_shown]
        return value, gradient[order], hessian[np.ix_(order, order)]

    def shrinkage(self, optimum: Optimum) -> float:
        """The number of parameters that the penalty has, in effect, removed."""
        if not self.penalty:
            return 0.0
        n = self.n_delays
        cov = invert(optimum, self.constraints).cov[n:, n:]
        return self.penalty * float(np.vdot(cov, self.roughness))


def check_size(groups: int, periods: int, knots: int) -> None:
    """Refuse a model that is past the limits."""
    if groups * knots > MOST_HEIGHTS or groups * knots * groups * periods > MOST_WEIGHTS:
        raise DataError(
            f"{groups * knots:,} heights for {groups * periods:,} counts is past the limits of "
            f"{MOST_HEIGHTS:,} heights and {MOST_WEIGHTS:,} heights times counts",
            remedy="Use fewer knots or longer periods, or fit the groups one at a time.",
        )


def _check_reach(delays: DelayModel, spline: Spline, usable: FloatArray) -> None:
    """Refuse cases that no infection between the knots could have caused."""
    axis, names = delays.layout.cells.axis, spline.names()
    area = spline.knots[-1] - spline.knots[0]
    beyond = delays.layout.reported.any(axis=0) & (usable.sum(axis=1) <= 1e-100 * area)
    if beyond.any():
        unit = f", which is in {axis.unit}s" if axis.unit else ""
        raise DataError(
            f"No infection between the knots {names[0]} and {names[-1]} could have caused the "
            f"cases of {axis.noun} {axis.label(int(beyond.argmax()))}",
            remedy="Start the knots before the first case, and check that they and the incubation "
            f"time are on the time axis of the data{unit}.",
        )

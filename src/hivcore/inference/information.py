"""Inverting the information where parameters lie on bounds, or are not determined at all."""

from typing import NamedTuple

import numpy as np

from hivcore._ext.newton import invert_information
from hivcore._types import FloatArray, IntArray
from hivcore.inference.solver import Constraints, Inequalities, Optimum, Status

#: Information is taken as singular below this, once its diagonal is scaled to 1.
SINGULAR = 1e-10


class Inverse(NamedTuple):
    #: The inverse information of the free parameters, with rows of 0 for the pinned ones.
    cov: FloatArray
    #: The working parameters that lie on a bound.
    pinned: IntArray
    #: Directions [parameter, direction] in which the likelihood is flat or keeps rising.
    flat: FloatArray | None


def invert(optimum: Optimum, constraints: Constraints) -> Inverse:
    x, hessian = optimum.x, optimum.hessian
    at_bound = (x == constraints.lower) | (x == constraints.upper)
    pinned = at_bound.nonzero()[0]
    rising = optimum.status != Status.CONVERGED and optimum.step.any()
    if not len(pinned) and not rising:
        cov = invert_information(hessian, SINGULAR)
        # A diagonal that is only rounding error would pass once it is scaled.
        if cov is not None and max(sizes := hessian.diagonal().tolist()) < 1e-12 * min(sizes):
            return Inverse(cov, pinned, None)
    free = np.flatnonzero(~at_bound)
    size = np.abs(hessian.diagonal()[free])
    scale = 1 / np.sqrt(np.where(size > 1e-12 * size.max(initial=0), size, 1))
    eigenvalues, vectors = np.linalg.eigh(-hessian[np.ix_(free, free)] * np.outer(scale, scale))
    axes = np.zeros((len(x), len(free)))
    axes[free] = vectors * scale[:, None]
    curved = eigenvalues > SINGULAR
    flat, axes = axes[:, ~curved], axes[:, curved]
    if flat.size and optimum.inequalities:
        flat, axes = _follow_inequalities(x, optimum.inequalities, flat, axes)
    flat = np.column_stack([flat, optimum.step]) if rising else flat
    return Inverse((axes / eigenvalues[curved]) @ axes.T, pinned, flat if flat.size else None)


def _follow_inequalities(
    x: FloatArray, inequalities: Inequalities, flat: FloatArray, axes: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """A direction with no curvature is still determined if an inequality holds it."""
    matrix, floor = inequalities
    active = matrix[matrix @ x - floor < 1e-9]
    held = np.linalg.pinv(active @ flat, rtol=1e-8) @ active
    left = flat - flat @ held @ flat
    return left[:, np.abs(left).max(axis=0) > 1e-6 * np.abs(flat).max()], axes - flat @ held @ axes


def moved(jacobian: FloatArray, directions: FloatArray) -> IntArray:
    """The functions, given by their gradients, that change along any of the directions."""
    with np.errstate(all="ignore"):
        change = np.abs(jacobian @ directions) / np.abs(directions).max(axis=0)
        return np.flatnonzero(~(change.max(axis=1) <= 1e-4 * np.abs(jacobian).max(axis=1)))


def room_on_bounds(
    optimum: Optimum, constraints: Constraints, inverse: Inverse
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The directions, slopes and curvatures of `Uncertainty`, as the free parameters follow."""
    pinned, hessian = inverse.pinned, optimum.hessian
    inward = np.where(optimum.x[pinned] == constraints.lower[pinned], 1.0, -1.0)
    directions = inverse.cov @ hessian[:, pinned]
    directions[pinned, np.arange(len(pinned))] = 1
    directions *= inward
    curvatures = -np.einsum("ib,ij,jb->b", directions, hessian, directions)
    return directions, np.maximum(-inward * optimum.gradient[pinned], 0), np.maximum(curvatures, 0)

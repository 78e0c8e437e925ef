"""Inverting the information where parameters lie on bounds, or are not determined at all."""

from typing import NamedTuple

import numpy as np

from hivcore._ext.information import follow, invert_held, ways_off_bounds
from hivcore._types import FloatArray, IntArray
from hivcore.inference.solver import Constraints, Optimum, Status

#: Information is taken as singular below this, once its diagonal is scaled to 1.
SINGULAR = 1e-10


class Room(NamedTuple):
    """The ways off the constraints that are held, as in `Uncertainty`."""

    directions: FloatArray
    slopes: FloatArray
    curvatures: FloatArray


class Inverse(NamedTuple):
    #: The inverse information, with the constraints in `room` held.
    cov: FloatArray
    room: Room | None = None
    #: Directions [parameter, direction] in which the likelihood is flat or keeps rising.
    flat: FloatArray | None = None


def invert(optimum: Optimum, constraints: Constraints) -> Inverse:
    """Bounds are always held. Inequalities are held only where the information needs it."""
    x, hessian = optimum.x, optimum.hessian
    rising = optimum.status != Status.CONVERGED and optimum.step.any()
    pinned, ways = ways_off_bounds(x, constraints.lower, constraints.upper)
    # The usual case, in which the free parameters' information is clearly positive definite.
    if not rising and (cov := invert_held(hessian, pinned, SINGULAR)) is not None:
        if not pinned:
            return Inverse(cov)
        held, level = _follow(optimum, cov, ways)
        return Inverse(cov, held, held.directions[:, level] if level else None)
    at_bound = ways.any(axis=1)
    size = np.abs(hessian.diagonal())
    scale = 1 / np.sqrt(np.where(size > 1e-12 * size[~at_bound].max(initial=0), size, 1))
    free = np.diag(scale)[:, ~at_bound]
    cov, flat = _invert_along(hessian, free)
    if flat.size and optimum.inequalities:
        matrix, floor = optimum.inequalities
        active = matrix[matrix @ x - floor < 1e-9] @ free
        if active.size:
            left, lengths, right = np.linalg.svd(active)
            rank = np.count_nonzero(lengths > 1e-8 * lengths[0])
            cov, flat = _invert_along(hessian, free @ right[rank:].T)
            ways = np.hstack([ways, free @ (right[:rank].T / lengths[:rank]) @ left[:, :rank].T])
    room = None
    if ways.size:
        room, level = _follow(optimum, cov, ways)
        flat = np.hstack([flat, room.directions[:, level]])
    flat = np.column_stack([flat, optimum.step]) if rising else flat
    return Inverse(cov, room, flat if flat.size else None)


def _invert_along(hessian: FloatArray, basis: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The covariance within the span of a basis, and the directions there with no curvature."""
    eigenvalues, vectors = np.linalg.eigh(-basis.T @ hessian @ basis)
    axes, curved = basis @ vectors, eigenvalues > SINGULAR
    return (axes[:, curved] / eigenvalues[curved]) @ axes[:, curved].T, axes[:, ~curved]


def _follow(optimum: Optimum, cov: FloatArray, ways: FloatArray) -> tuple[Room, list[int]]:
    """The room as the free parameters follow each way, and the ways that then cost nothing."""
    directions, slopes, curvatures, level = follow(optimum.gradient, optimum.hessian, cov, ways)
    return Room(directions, slopes, curvatures), level


def moved(jacobian: FloatArray, directions: FloatArray) -> IntArray:
    """The functions, given by their gradients, that change along any of the directions."""
    with np.errstate(all="ignore"):
        change = np.abs(jacobian @ directions) / np.abs(directions).max(axis=0)
        return np.flatnonzero(~(change.max(axis=1) <= 1e-4 * np.abs(jacobian).max(axis=1)))

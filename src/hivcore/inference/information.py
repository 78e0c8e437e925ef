"""Inverting the information where parameters lie on bounds, or are not determined at all."""

from typing import NamedTuple

import numpy as np

from hivcore._ext.newton import invert_information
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
    at_bound = (x == constraints.lower) | (x == constraints.upper)
    rising = optimum.status != Status.CONVERGED and optimum.step.any()
    pinned = at_bound.nonzero()[0].tolist()
    ways = np.zeros((len(x), len(pinned)))
    for column, k in enumerate(pinned):
        ways[k, column] = 1 if x[k] == constraints.lower[k] else -1
    if not rising and (cov := _invert_free(hessian, pinned)) is not None:
        if not pinned:
            return Inverse(cov)
        held, level = _follow(optimum, cov, ways)
        return Inverse(cov, held, held.directions[:, level] if len(level) else None)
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


def _invert_free(hessian: FloatArray, pinned: list[int]) -> FloatArray | None:
    """The usual case, in which the free parameters' information is clearly positive definite."""
    sizes = [size for k, size in enumerate(hessian.diagonal().tolist()) if k not in pinned]
    # A diagonal that is only rounding error would pass once it is scaled.
    if not sizes or not max(sizes) < 1e-12 * min(sizes):
        return None
    hessian = hessian.copy()
    for k in pinned:
        hessian[k] = hessian[:, k] = 0
        hessian[k, k] = -1
    cov = invert_information(hessian, SINGULAR)
    if cov is not None:
        for k in pinned:
            cov[k, k] = 0
    return cov


def _invert_along(hessian: FloatArray, basis: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The covariance within the span of a basis, and the directions there with no curvature."""
    eigenvalues, vectors = np.linalg.eigh(-basis.T @ hessian @ basis)
    axes, curved = basis @ vectors, eigenvalues > SINGULAR
    return (axes[:, curved] / eigenvalues[curved]) @ axes[:, curved].T, axes[:, ~curved]


def _follow(optimum: Optimum, cov: FloatArray, ways: FloatArray) -> tuple[Room, IntArray]:
    """The room as the free parameters follow each way, and the ways that then cost nothing."""
    hessian = optimum.hessian
    directions = ways + cov @ hessian @ ways
    slopes = -optimum.gradient @ directions
    curvatures, alone = (-((hessian @ d) * d).sum(axis=0) for d in (directions, ways))
    level = (np.abs(curvatures) < 1e-8 * alone) & (slopes**2 < 1e-12 * alone)
    return Room(directions, np.maximum(slopes, 0), np.maximum(curvatures, 0)), level.nonzero()[0]


def moved(jacobian: FloatArray, directions: FloatArray) -> IntArray:
    """The functions, given by their gradients, that change along any of the directions."""
    with np.errstate(all="ignore"):
        change = np.abs(jacobian @ directions) / np.abs(directions).max(axis=0)
        return np.flatnonzero(~(change.max(axis=1) <= 1e-4 * np.abs(jacobian).max(axis=1)))

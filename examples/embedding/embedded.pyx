"""Calls each of hivcore's four kernels without the GIL."""

from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.stdint cimport int64_t
from numpy.random cimport bitgen_t

from hivcore._ext.convolution cimport WEIBULL, convolve
from hivcore._ext.event_draws cimport truncated_multinomial
from hivcore._ext.events cimport em_sweep
from hivcore._ext.frailty cimport frailty_integral

import numpy as np


def expected_events(const int64_t[:, ::1] patterns, const double[::1] weights,
                    const double[::1] means):
    """The E step: events by period, from rows of (total, first, last)."""
    cdef double[::1] events = np.empty(means.shape[0])
    with nogil:
        em_sweep(&patterns[0, 0], &weights[0], weights.shape[0],
                 &means[0], means.shape[0], &events[0])
    return np.asarray(events)


def draw_events(rng, int64_t total, const double[::1] means, Py_ssize_t draws):
    """Ways in which `total` events fall on periods, with at least one in the first and last."""
    cdef int64_t[:, ::1] counts = np.empty((draws, means.shape[0]), dtype=np.int64)
    cdef bitgen_t* bits = <bitgen_t*>PyCapsule_GetPointer(rng.bit_generator.capsule, "BitGenerator")
    cdef Py_ssize_t draw
    with rng.bit_generator.lock, nogil:
        for draw in range(draws):
            if truncated_multinomial(bits, total, &means[0], means.shape[0], &counts[draw, 0]):
                raise ValueError("the events cannot fall that way")
    return np.asarray(counts)


def cluster_loglik(double survived, const double[::1] intervals, double sd):
    """The log-likelihood of a cluster with one event in each interval, on 25 adaptive nodes."""
    points, weights = np.polynomial.hermite_e.hermegauss(25)
    cdef const double[::1] nodes = points, node_weights = weights / weights.sum()
    cdef const double[::1] counts = np.ones(intervals.shape[0])
    cdef double value
    with nogil:
        value = frailty_integral(survived, 0, &intervals[0], &counts[0], intervals.shape[0], sd,
                                 &nodes[0], &node_weights[0], nodes.shape[0], True, NULL)
    return value


def cases_by_knot(const double[::1] edges, const double[::1] knots, double shape, double scale):
    """The convolution matrix [period, knot] of a Weibull incubation time."""
    cdef double[:, ::1] matrix = np.empty((edges.shape[0] - 1, knots.shape[0]))
    with nogil:
        if convolve(WEIBULL, shape, scale, &edges[0], edges.shape[0],
                    &knots[0], knots.shape[0], False, &matrix[0, 0]):
            raise ValueError("edges and knots must be finite and increasing")
    return np.asarray(matrix)

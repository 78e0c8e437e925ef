"""From a simulated cohort's random numbers to its times of infection and of tests."""

from libc.math cimport INFINITY, pow
from libc.stdint cimport int64_t

from hivcore._ext.vecmath cimport vaxpy, vexp

import numpy as np

include "bisection.pxi"


def code_covariates(double[:, ::1] uniforms, const double[::1] coefficients):
    """Turn rows 0, 2, ... of uniforms [covariate, person] into 0 or 1, and return the predictor."""
    cdef Py_ssize_t i, k, n = uniforms.shape[1]
    if coefficients.shape[0] != uniforms.shape[0] or n == 0:
        raise ValueError("the coefficients do not fit the covariates")
    predictor = np.zeros(n)
    cdef double[::1] out = predictor
    with nogil:
        for k in range(uniforms.shape[0]):
            for i in range(n if k % 2 == 0 else 0):
                uniforms[k, i] = uniforms[k, i] < 0.5
            vaxpy(coefficients[k], &uniforms[k, 0], &out[0], n)
    return predictor


def onsets(const double[::1] thresholds, const double[::1] predictor, const double[::1] entry,
           const double[::1] edges, const double[::1] rates, risk, shape):
    """The times at which the hazard, summed from entry, reaches each person's threshold.

    `edges` are the left edges of the rates' intervals. With a shape, the baseline is Weibull.
    """
    cdef Py_ssize_t i, k, n = thresholds.shape[0], count = rates.shape[0]
    if not (0 < n == predictor.shape[0] == entry.shape[0] and 0 < count == edges.shape[0]):
        raise ValueError("the arrays differ in length")
    cdef bint additive = risk == "additive", excess = risk == "excess", weibull = shape is not None
    cdef double goal, added, power = shape if weibull else 1
    times = np.empty(n)
    cdef double[::1] out = times, totals = np.empty(count)
    with nogil:
        totals[0] = 0
        for k in range(1, count):
            totals[k] = totals[k - 1] + rates[k - 1] * (edges[k] - edges[k - 1])
        if not (additive or excess):
            vexp(&predictor[0], &out[0], n)
        for i in range(n):
            added = predictor[i] if excess else 0
            goal = thresholds[i] / (1 if excess else 1 + predictor[i] if additive else out[i])
            if weibull:
                out[i] = pow(pow(entry[i], power) + goal / rates[0], 1 / power)
                continue
            if entry[i] > 0:
                k = last_reached(&edges[0], &edges[0], 0, count, entry[i])
                goal = goal + totals[k] + rates[k] * (entry[i] - edges[k]) + added * entry[i]
            k = last_reached(&totals[0], &edges[0], added, count, goal)
            out[i] = edges[k] + (goal - totals[k] - added * edges[k]) / (rates[k] + added)
    return times


def bracket(const double[::1] onset, const double[::1] entry, const double[:, :] times,
            const double[:, ::1] uniforms, double attendance, const int64_t[::1] stays_for):
    """Each person's last negative test, or else entry, and first positive test, or else infinity.

    `times` [visit, person] rise, and may have one column for all. Of the first `stays_for` visits
    after entry, a person attends the first, and those whose uniform is below `attendance`.
    """
    cdef Py_ssize_t i, visit, earlier, n = onset.shape[0], visits = times.shape[0]
    cdef Py_ssize_t step = times.shape[1] > 1
    if not (n == entry.shape[0] == uniforms.shape[1] == stays_for.shape[0]
            and visits == uniforms.shape[0] and times.shape[1] in (1, n)):
        raise ValueError("the arrays differ in length")
    lower, upper = np.empty(n), np.empty(n)
    cdef double[::1] last_negative = lower, first_positive = upper
    cdef double time
    cdef double[3] found  # at a visit that was missed, at a negative test and at a positive one
    cdef bint entered, attends, infected, tested_positive
    with nogil:
        for i in range(n):
            found[1], found[2], earlier, tested_positive = entry[i], INFINITY, 0, False
            # Attendance is random, so this has no branches, which could not be predicted.
            for visit in range(visits):
                time = times[visit, i * step]
                entered, infected = time > entry[i], time >= onset[i]
                attends = (earlier == 0) | (uniforms[visit, i] < attendance)
                attends &= entered & (earlier < stays_for[i]) & (not tested_positive)
                found[attends << infected] = time
                tested_positive |= attends & infected
                earlier += entered
            last_negative[i], first_positive[i] = found[1], found[2]
    return lower, upper

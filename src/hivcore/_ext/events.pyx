"""Samuelsen's EM algorithm over distinct answer patterns (total, first, last).

It works on means: a period's rate times its exposure. The formulas are in events.h.
"""

from libc.math cimport fabs
from libc.string cimport memcpy, memset

from hivcore._ext.vecmath cimport vsum

import numpy as np


cdef extern from "events.h" nogil:
    enum:
        LANES "HC_LANES"
    void share_out "hc_share_out"(const int64_t* patterns, const double* weights, Py_ssize_t n,
                                  const double* means, double* events) noexcept
    void sweep_lanes "hc_sweep_lanes"(const int64_t* patterns, const int64_t* runs,
                                      Py_ssize_t n_runs, const double* weights,
                                      const double* known, Py_ssize_t periods, const double* means,
                                      double* following) noexcept
    void extrapolate_lanes "hc_extrapolate_lanes"(const double* boost, Py_ssize_t periods,
                                                  const double* following, double* step,
                                                  double* means) noexcept


cdef int check_patterns(const int64_t[:, ::1] patterns, Py_ssize_t periods) except -1:
    """Refuse anything but rows of possible (total, first, last)."""
    cdef Py_ssize_t i
    if patterns.shape[0] == 0 or patterns.shape[1] != 3 or periods == 0:
        raise ValueError("there must be periods, and rows of (total, first, last)")
    for i in range(patterns.shape[0]):
        if (patterns[i, 0] < 0 or not 0 <= patterns[i, 1] <= patterns[i, 2] < periods
                or (patterns[i, 0] < 2 and patterns[i, 1] != patterns[i, 2])):
            raise ValueError(f"pattern {i} is impossible")
    return 0


cdef inline bint is_open(const int64_t* pattern) noexcept nogil:
    """Whether the answer leaves the period of some event unknown."""
    return pattern[0] > 2 and pattern[1] < pattern[2]


cdef inline void add_known(const int64_t* pattern, double weight, double* events,
                           Py_ssize_t stride) noexcept nogil:
    if pattern[0] > 0:
        events[pattern[1] * stride] += weight * (pattern[0] - 1)
        events[pattern[2] * stride] += weight


cdef double em_sweep(const int64_t* patterns, const double* weights, Py_ssize_t n,
                     const double* means, Py_ssize_t periods, double* events_out) noexcept nogil:
    cdef Py_ssize_t i
    cdef const int64_t* pattern
    cdef double people = 0
    memset(events_out, 0, periods * sizeof(double))
    for i in range(n):
        pattern = patterns + 3 * i
        people += weights[i]
        if is_open(pattern):
            share_out(pattern, weights + i, 1, means, events_out)
        else:
            add_known(pattern, weights[i], events_out, 1)
    return people


cdef inline bint settled(const double* before, const double* after, Py_ssize_t periods,
                         Py_ssize_t stride, double tolerance) noexcept nogil:
    cdef Py_ssize_t r
    for r in range(periods):
        if not fabs(after[r * stride] - before[r * stride]) <= tolerance * before[r * stride]:
            return False
    return True


def expected_events(const int64_t[:, ::1] patterns, const double[::1] weights,
                    const double[::1] means):
    """The E-step: the expected events of each period, summed over people."""
    check_patterns(patterns, means.shape[0])
    if weights.shape[0] != patterns.shape[0]:
        raise ValueError("there must be one weight for each pattern")
    cdef double[::1] events = np.empty(means.shape[0])
    with nogil:
        em_sweep(&patterns[0, 0], &weights[0], weights.shape[0], &means[0], means.shape[0],
                 &events[0])
    return events.base


def em_path(const int64_t[:, ::1] patterns, const double[::1] weights, const double[::1] start,
            double tolerance, Py_ssize_t max_sweeps):
    """The start and the means after each sweep, until none changes by a relative `tolerance`."""
    cdef Py_ssize_t r, sweep = 0, periods = start.shape[0]
    cdef double people
    cdef bint done = False
    check_patterns(patterns, periods)
    if weights.shape[0] != patterns.shape[0] or max_sweeps < 0:
        raise ValueError("there must be one weight for each pattern, and 0 or more sweeps")
    cdef double[:, ::1] path = np.empty((max_sweeps + 1, periods))
    with nogil:
        memcpy(&path[0, 0], &start[0], periods * sizeof(double))
        while sweep < max_sweeps and not done:
            people = em_sweep(&patterns[0, 0], &weights[0], weights.shape[0], &path[sweep, 0],
                              periods, &path[sweep + 1, 0])
            for r in range(periods):
                path[sweep + 1, r] /= people
            done = settled(&path[sweep, 0], &path[sweep + 1, 0], periods, 1, tolerance)
            sweep += 1
    return path.base[:sweep + 1].copy()


def em_batch(const int64_t[:, ::1] patterns, const double[:, ::1] weights,
             const double[::1] start, const double[:, ::1] boost, double tolerance,
             Py_ssize_t max_sweeps):
    """Run the algorithm once for each row of `weights`. Returns the means, and which converged.

    After each sweep the means go on by `boost` times its step. With J the Jacobian of a sweep,
    (I - J)^-1 - I would reach the limit at once (Louis 1982), and zeros give the plain algorithm.
    A row's answer does not depend on the rows beside it.
    """
    cdef Py_ssize_t batch = weights.shape[0], n = patterns.shape[0], periods = start.shape[0]
    cdef Py_ssize_t i, r, lane, sweep, running, n_open = 0, n_runs = 0, head = 0
    cdef int64_t closed = periods * periods
    cdef bint done[LANES]
    cdef bint still[LANES]
    cdef double per_person[LANES]
    cdef const double* given[LANES]
    check_patterns(patterns, periods)
    if weights.shape[1] != n or not boost.shape[0] == boost.shape[1] == periods or max_sweeps < 1:
        raise ValueError("the weights or the boost have the wrong shape, or there is no sweep")
    # Open patterns come first, in runs of one (first, last) with rising totals.
    cdef int64_t[::1] key = np.empty(n, dtype=np.int64), runs = np.empty(n + 1, dtype=np.int64)
    for i in range(n):
        key[i] = patterns[i, 1] * periods + patterns[i, 2] if is_open(&patterns[i, 0]) else closed
    cdef const int64_t[::1] order = np.lexsort((patterns[:, 0], key)).astype(np.int64, copy=False)
    cdef const int64_t[:, ::1] ordered = np.take(patterns, order, axis=0)
    while n_open < n and key[order[n_open]] != closed:
        if n_open == 0 or key[order[n_open]] != key[order[n_open - 1]]:
            runs[n_runs] = n_open
            n_runs += 1
        n_open += 1
    runs[n_runs] = n_open

    cdef double[:, ::1] result = np.empty((batch, periods))
    cdef unsigned char[::1] converged = np.zeros(batch, dtype=np.uint8)
    cdef double[::1] scratch = np.zeros((4 * periods + n + 1) * LANES)
    # Aligned to a whole row of lanes, which then never straddles a cache line.
    cdef double* known = &scratch[LANES - (<size_t> &scratch[0] // sizeof(double)) % LANES]
    cdef double* means = known + periods * LANES
    cdef double* following = means + periods * LANES
    cdef double* step = following + periods * LANES
    cdef double* lane_weights = step + periods * LANES
    with nogil:
        while head < batch:
            running = min(<Py_ssize_t> LANES, batch - head)
            for lane in range(LANES):
                done[lane] = lane >= running
                given[lane] = &weights[min(head + lane, batch - 1), 0]
                per_person[lane] = 1 / vsum(given[lane], n)
                for r in range(periods):
                    means[r * LANES + lane], known[r * LANES + lane] = start[r], 0
            for i in range(n):
                for lane in range(LANES):
                    lane_weights[i * LANES + lane] = given[lane][order[i]] * per_person[lane]
            for i in range(n_open, n):
                for lane in range(LANES):
                    add_known(&ordered[i, 0], lane_weights[i * LANES + lane], known + lane, LANES)
            for sweep in range(1, max_sweeps + 1):
                sweep_lanes(&ordered[0, 0], &runs[0], n_runs, lane_weights, known, periods, means,
                            following)
                for lane in range(LANES):
                    still[lane] = settled(means + lane, following + lane, periods, LANES, tolerance)
                extrapolate_lanes(&boost[0, 0], periods, following, step, means)
                for lane in range(LANES):
                    if not done[lane] and (still[lane] or sweep == max_sweeps):
                        done[lane], converged[head + lane] = True, still[lane]
                        running -= 1
                        for r in range(periods):
                            result[head + lane, r] = means[r * LANES + lane]
                if running == 0:
                    break
            head += LANES
    return result.base, converged.base.view(np.bool_)

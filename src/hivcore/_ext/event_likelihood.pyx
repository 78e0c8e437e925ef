"""The likelihood of answer patterns (total, first, last), with exact derivatives.

The parameters are each period's mean (rate times exposure), then with `repeats` each period's mean
after the first event, then those of the mixing family. Everything here is log(y! P): the caller
subtracts log y!.

A pattern depends on the means only through a few sums over runs of periods. So derivatives are
taken in those sums, as a Term, and then spread over the runs.
"""

from libc.math cimport INFINITY, M_PI, exp, fabs, log, log1p, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memset

from hivcore._ext.events cimport check_patterns

import numpy as np


cdef extern from "events.h" nogil:
    ctypedef struct hits "hc_hits":
        double neither, first, last, both
    void join "hc_join"(hits* x, const hits* y) noexcept
    void repeat "hc_repeat"(const hits* one, int64_t n, hits* run) noexcept

include "event_mixing.pxi"

cdef enum:
    TERMS = 7 + 2 * MAX_CLASSES

cdef struct Model:
    Py_ssize_t periods, size
    bint repeats
    const double* params
    Mixing mixing

cdef struct Term:
    Py_ssize_t size
    # Each of the first `counted` sums is raised to the number of events in it, so a mean times its
    # derivative through them is an expected count.
    Py_ssize_t counted
    Py_ssize_t start[TERMS]
    Py_ssize_t stop[TERMS]
    double value
    double gradient[TERMS]
    double hessian[TERMS][TERMS]  # the lower triangle


cdef inline void clear(Term* term, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t i
    term.size, term.counted, term.value = size, 0, 0
    for i in range(size):
        term.gradient[i] = 0
        memset(term.hessian[i], 0, (i + 1) * sizeof(double))


cdef inline double cover(Model* model, Term* term, Py_ssize_t i, Py_ssize_t start,
                         Py_ssize_t stop) noexcept nogil:
    """Let sum i stand for a run of parameters, and return it."""
    cdef double total = 0
    cdef Py_ssize_t r
    term.start[i], term.stop[i] = start, stop
    for r in range(start, stop):
        total += model.params[r]
    return total


include "event_repeat.pxi"


cdef void placement_term(Model* model, int64_t y, Py_ssize_t j, Py_ssize_t k,
                         Term* out) noexcept nogil:
    """log G for y > 0: G = T^y times the chance that both ends are hit, T being the span's mean."""
    cdef double first, last, between, T, both, once, twice
    cdef hits one, less_one, less_two
    clear(out, 1 if j == k else 3)
    out.counted = out.size
    first = cover(model, out, 0, j, j + 1)
    if j == k:
        out.value, out.gradient[0] = y * log(first), y / first
        out.hessian[0][0] = -out.gradient[0] / first
        return
    last, between = cover(model, out, 1, k, k + 1), cover(model, out, 2, j + 1, k)
    T = first + last + between
    one = hits(between / T, first / T, last / T, 0)
    repeat(&one, y - 2, &less_two)
    less_one = less_two
    join(&less_one, &one)
    both = less_one.both + less_one.first * one.last + less_one.last * one.first
    out.value = y * log(T) + log(both) if T > 0 else -INFINITY
    # A derivative puts one event in a period, and asks the rest to hit what that missed.
    once = y / (T * both)
    twice = once * (y - 1) / T
    out.gradient[0] = once * (less_one.last + less_one.both)
    out.gradient[1] = once * (less_one.first + less_one.both)
    out.gradient[2] = once * less_one.both
    out.hessian[0][0] = out.hessian[2][0] = twice * (less_two.last + less_two.both)
    out.hessian[1][1] = out.hessian[2][1] = twice * (less_two.first + less_two.both)
    out.hessian[1][0], out.hessian[2][2] = twice, twice * less_two.both
    for j in range(3):
        for k in range(j + 1):
            out.hessian[j][k] -= out.gradient[j] * out.gradient[k]


cdef void total_term(Model* model, int64_t y, Term* out) noexcept nogil:
    """log L at the sum of the first `periods` means."""
    cdef Py_ssize_t i, j, offset = model.size - model.mixing.size - 1
    cdef Mixed mixed
    out.size, out.counted = 1 + model.mixing.size, 0
    mix(&model.mixing, y, cover(model, out, 0, 0, model.periods), &mixed)
    out.value = mixed.value
    for i in range(out.size):
        if i:
            cover(model, out, i, offset + i, offset + i + 1)
        out.gradient[i] = mixed.gradient[i]
        for j in range(i + 1):
            out.hessian[i][j] = mixed.hessian[i][j]


cdef double spread(const Term* term, double weight, Py_ssize_t size, double* gradient,
                   double* hessian) noexcept nogil:
    """Add a Term to the gradient, and to a matrix that plus its transpose is the Hessian."""
    cdef Py_ssize_t i, j, r, c
    cdef double entry
    for i in range(term.size):
        for r in range(term.start[i], term.stop[i]):
            gradient[r] += weight * term.gradient[i]
        for j in range(i + 1 if hessian else 0):
            entry = weight * term.hessian[i][j] * (0.5 if i == j else 1)
            if entry != 0:
                for r in range(term.start[i], term.stop[i]):
                    for c in range(term.start[j], term.stop[j]):
                        hessian[r * size + c] += entry
    return weight * term.value


cdef double add_placement(Model* model, const int64_t* pattern, double weight, double* gradient,
                          double* hessian, double* events) noexcept nogil:
    """Add all of a pattern but its total_term."""
    cdef Term terms[2]
    cdef Py_ssize_t i, r, t
    cdef double value = 0
    if pattern[0] == 0:
        return 0
    if model.repeats:
        placement_term(model, 1, pattern[1], pattern[1], &terms[0])
        repeat_term(model, pattern[0], pattern[1], pattern[2], &terms[1])
    else:
        placement_term(model, pattern[0], pattern[1], pattern[2], &terms[0])
    for t in range(1 + model.repeats):
        value += spread(&terms[t], weight, model.size, gradient, hessian)
        for i in range(terms[t].counted if events else 0):
            for r in range(terms[t].start[i], terms[t].stop[i]):
                events[r % model.periods] += weight * model.params[r] * terms[t].gradient[i]
    return value


cdef double add_patterns(Model* model, const int64_t* patterns, const double* weights,
                         Py_ssize_t n, double* gradient, double* hessian,
                         double* events) noexcept nogil:
    """Neighbours with one total share its term, so patterns are best sorted by total."""
    cdef Term term
    cdef Py_ssize_t i
    cdef int64_t y
    cdef double value = 0, pending = 0
    for i in range(n):
        y = patterns[3 * i]
        if weights[i] != 0:
            value += add_placement(model, patterns + 3 * i, weights[i], gradient, hessian, events)
            if y == 0 or not model.repeats:
                pending += weights[i]
        if pending != 0 and (i + 1 == n or patterns[3 * i + 3] != y):
            total_term(model, y, &term)
            value += spread(&term, pending, model.size, gradient, hessian)
            pending = 0
    return value


cdef Model describe(Py_ssize_t size, Py_ssize_t periods, bint repeats, str family) except *:
    cdef Model model
    cdef Py_ssize_t extra = size - periods * (1 + repeats)
    model.periods, model.size, model.repeats, model.mixing.size = periods, size, repeats, extra
    if family == "none" and extra == 0:
        model.mixing.family = NONE
    elif family in ("gamma", "lognormal") and extra == 1:
        model.mixing.family = GAMMA if family == "gamma" else LOGNORMAL
    elif family == "classes" and extra % 2 == 0 and 0 < extra <= 2 * MAX_CLASSES:
        model.mixing.family = CLASSES
    else:
        raise ValueError("the parameters do not fit the periods and the family")
    return model


cdef inline void move_to(Model* model, const double* params) noexcept nogil:
    model.params = params
    model.mixing.params = params + model.size - model.mixing.size
    model.mixing.reached = 0
    memset(model.mixing.rising, 0, 3 * sizeof(double))


def evaluate(const int64_t[:, ::1] patterns, const double[:, ::1] weights,
             const double[:, ::1] params, Py_ssize_t periods, bint repeats, str family):
    """Values, gradients and Hessians: one for each row of `weights` and of `params`."""
    cdef Py_ssize_t b, i, j, batch = params.shape[0], size = params.shape[1]
    cdef Model model = describe(size, periods, repeats, family)
    check_patterns(patterns, periods)
    if weights.shape[0] != batch or weights.shape[1] != patterns.shape[0]:
        raise ValueError("there must be one weight for each problem and pattern")
    cdef double[::1] value = np.empty(batch)
    cdef double[:, ::1] gradient = np.zeros((batch, size))
    cdef double[:, :, ::1] hessian = np.zeros((batch, size, size))
    with nogil:
        for b in range(batch):
            move_to(&model, &params[b, 0])
            value[b] = add_patterns(&model, &patterns[0, 0], &weights[b, 0], patterns.shape[0],
                                    &gradient[b, 0], &hessian[b, 0, 0], NULL)
            for i in range(size):
                for j in range(i + 1):
                    hessian[b, i, j] = hessian[b, j, i] = hessian[b, i, j] + hessian[b, j, i]
    return value.base, gradient.base, hessian.base


def each_pattern(const int64_t[:, ::1] patterns, const double[::1] params, Py_ssize_t periods,
                 bint repeats, str family):
    """Each pattern's value, gradient and expected events per period.

    With `repeats`, a last period of `periods` means that the last event may be anywhere.
    """
    cdef Py_ssize_t i, n = patterns.shape[0]
    cdef Model model = describe(params.shape[0], periods, repeats, family)
    cdef double one = 1
    check_patterns(patterns, periods + repeats)
    if np.asarray(patterns)[:, 1].max() >= periods:
        raise ValueError("a first period is impossible")
    cdef double[::1] value = np.empty(n)
    cdef double[:, ::1] gradient = np.zeros((n, model.size)), events = np.zeros((n, periods))
    with nogil:
        move_to(&model, &params[0])
        for i in range(n):
            value[i] = add_patterns(&model, &patterns[i, 0], &one, 1, &gradient[i, 0], NULL,
                                    &events[i, 0])
    return value.base, gradient.base, events.base

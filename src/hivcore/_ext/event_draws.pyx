"""Draws on NumPy's bit generators: truncated multinomials for Louis' method, and the bootstrap."""

cimport cython
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport INFINITY, expm1, fabs, floor, isfinite, log1p, sqrt
from libc.stdint cimport int32_t, uint32_t, uint64_t
from libc.string cimport memset
from numpy.random.c_distributions cimport binomial_t, random_binomial, random_poisson

from hivcore._ext.events cimport check_patterns, em_sweep
from hivcore._ext.vecmath cimport vsum

import numpy as np


cdef bitgen_t* unwrap(rng) except NULL:
    return <bitgen_t*> PyCapsule_GetPointer(rng.bit_generator.capsule, "BitGenerator")


cdef inline int64_t binomial(bitgen_t* generator, int64_t n, double p) noexcept nogil:
    cdef binomial_t cache
    cache.has_binomial = 0
    return n if p >= 1 else random_binomial(generator, p, n, &cache)


cdef inline double any_hit(int64_t n, double p) noexcept nogil:
    return -expm1(n * log1p(-p)) if n else 0


cdef int64_t positive_binomial(bitgen_t* generator, int64_t n, double p) noexcept nogil:
    """A binomial given that it is not 0: find the first success, then draw the trials after it."""
    if p >= 1:
        return n
    cdef double u = generator.next_double(generator.state)
    cdef int64_t failures = <int64_t> min(floor(log1p(-u * any_hit(n, p)) / log1p(-p)), n - 1)
    return 1 + binomial(generator, n - 1 - failures, p)


cdef int truncated_multinomial(bitgen_t* generator, int64_t total, const double* means,
                               Py_ssize_t width, int64_t* counts_out) noexcept nogil:
    cdef Py_ssize_t r, rare = 0, common = width - 1
    cdef double between = 0, whole, p, q, best
    cdef int64_t left
    if width < 1 or total < min(width, 2):
        return -1
    memset(counts_out, 0, width * sizeof(int64_t))
    if width == 1:
        counts_out[0] = total
        return 0
    if means[common] < means[rare]:
        rare, common = common, rare
    for r in range(1, width - 1):
        if means[r] < 0:
            return -1
        between += means[r]
    whole = means[rare] + means[common] + between
    p, q = means[rare] / whole, means[common] / (means[common] + between)
    if not (isfinite(whole) and means[rare] > 0 and p > 1e-300):
        return -1
    # Propose the rarer end's count x >= 1, and accept it in proportion to the chance that the other
    # total - x events hit the other end. That chance is concave, so at least 1 - p >= 1/2 of the
    # proposals are accepted, however rare either end is.
    best = any_hit(total - 1, q)
    while True:
        counts_out[rare] = positive_binomial(generator, total, p)
        left = total - counts_out[rare]
        if left == total - 1 or generator.next_double(generator.state) * best < any_hit(left, q):
            break
    counts_out[common] = positive_binomial(generator, left, q)
    left -= counts_out[common]
    # Halving keeps every share a ratio of sums, which subtracting from a running total would not.
    if left:
        split(generator, left, means + 1, width - 2, counts_out + 1)
    return 0


cdef void split(bitgen_t* generator, int64_t total, const double* means, Py_ssize_t width,
                int64_t* counts_out) noexcept nogil:
    """An ordinary multinomial draw into counts that start at 0."""
    cdef Py_ssize_t r, half = width // 2
    cdef double left = 0, right = 0
    cdef int64_t drawn
    if width == 1:
        counts_out[0] = total
        return
    for r in range(half):
        left += means[r]
    for r in range(half, width):
        right += means[r]
    drawn = binomial(generator, total, left / (left + right))
    if drawn:
        split(generator, drawn, means, half, counts_out)
    if drawn < total:
        split(generator, total - drawn, means + half, width - half, counts_out + half)


def draw_truncated(rng, int64_t total, const double[::1] means, Py_ssize_t size):
    """`size` draws of `truncated_multinomial`, one in each row."""
    cdef bitgen_t* generator = unwrap(rng)
    cdef int64_t[:, ::1] counts = np.empty((size, means.shape[0]), dtype=np.int64)
    cdef Py_ssize_t i
    cdef int status = 0 if means.shape[0] else -1
    with rng.bit_generator.lock, nogil:
        for i in range(size if status == 0 else 0):
            status |= truncated_multinomial(generator, total, &means[0], means.shape[0],
                                            &counts[i, 0])
    if status:
        raise ValueError("these events cannot hit both end periods")
    return counts.base


def missing_covariance(rng, const int64_t[:, ::1] patterns, const double[::1] weights,
                       const double[::1] means, Py_ssize_t draws):
    """The sum over people of the covariance of their unseen counts, from `draws` for each pattern.

    The draws are centred on their exact mean, so the estimate is unbiased for any number of them.
    """
    cdef Py_ssize_t i, r, c, first, width, periods = means.shape[0]
    cdef bitgen_t* generator = unwrap(rng)
    cdef double one = 1, scaled
    cdef int status = 0
    check_patterns(patterns, periods)
    if weights.shape[0] != patterns.shape[0] or draws < 1:
        raise ValueError("there must be one weight for each pattern, and at least one draw")
    cdef double[:, ::1] covariance = np.zeros((periods, periods))
    cdef double[::1] expected = np.empty(periods), centred = np.empty(periods)
    cdef int64_t[::1] counts = np.zeros(periods, dtype=np.int64)
    with rng.bit_generator.lock, nogil:
        for i in range(patterns.shape[0]):
            first, width = patterns[i, 1], patterns[i, 2] - patterns[i, 1] + 1
            if patterns[i, 0] <= 2 or width == 1 or weights[i] == 0:
                continue
            em_sweep(&patterns[i, 0], &one, 1, &means[0], periods, &expected[0])
            for _ in range(draws):
                status |= truncated_multinomial(generator, patterns[i, 0], &means[first], width,
                                                &counts[first])
                for r in range(first, first + width):
                    centred[r] = counts[r] - expected[r]
                    scaled = centred[r] * weights[i] / draws
                    for c in range(first, r + 1):
                        covariance[r, c] += scaled * centred[c]
        for r in range(periods):
            for c in range(r):
                covariance[c, r] = covariance[r, c]
    if status:
        raise ValueError("a pattern is impossible under these means")
    return covariance.base


include "event_resample.pxi"

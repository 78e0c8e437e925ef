"""Finding the distinct rows of a table in one pass, by hashing."""

from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

import numpy as np


cdef inline uint64_t hash_row(const double** columns, Py_ssize_t width,
                              Py_ssize_t row) noexcept nogil:
    cdef uint64_t mixed = 0, bits = 0
    cdef double value
    cdef Py_ssize_t j
    for j in range(width):
        value = columns[j][row] + 0.0  # makes -0 into 0
        memcpy(&bits, &value, 8)
        mixed = (mixed ^ bits ^ (bits >> 32)) * 0x9E3779B97F4A7C15ULL
        mixed ^= mixed >> 29
    return mixed


cdef inline bint same_row(const double** columns, Py_ssize_t width, Py_ssize_t a,
                          Py_ssize_t b) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(width):
        if columns[j][a] != columns[j][b]:
            return False
    return True


def distinct_rows(list columns, Py_ssize_t most=-1):
    """Number the distinct rows of contiguous float columns, which hold no NaN.

    Returns each row's pattern, numbered in order of appearance, and the first row of each pattern;
    or None as soon as there are more than `most` patterns.
    """
    cdef Py_ssize_t width = len(columns), n = len(columns[0]), found = 0, size = 64
    cdef Py_ssize_t row, slot, j
    cdef const double[::1] column
    if most < 0 or most > n:
        most = n
    pattern_array = np.empty(n, dtype=np.int64)
    first_array = np.empty(most, dtype=np.int64)
    if n == 0:
        return pattern_array, first_array
    while size < 2 * most:
        size *= 2
    cdef int64_t[::1] pattern = pattern_array, first = first_array
    cdef int64_t[::1] table = np.zeros(size, dtype=np.int64)  # a pattern's number plus 1
    cdef const double** data = <const double**> malloc(width * sizeof(double*))
    if data == NULL:
        raise MemoryError
    try:
        for j in range(width):
            column = columns[j]
            if column.shape[0] != n:
                raise ValueError("the columns differ in length")
            data[j] = &column[0]
        with nogil:
            for row in range(n):
                slot = hash_row(data, width, row) & (size - 1)
                while table[slot] and not same_row(data, width, row, first[table[slot] - 1]):
                    slot = (slot + 1) & (size - 1)
                if not table[slot]:
                    found += 1
                    if found > most:
                        break
                    first[found - 1] = row
                    table[slot] = found
                pattern[row] = table[slot] - 1
    finally:
        free(data)
    return None if found > most else (pattern_array, first_array[:found].copy())

from libc.stdint cimport int64_t


# One EM sweep of Samuelsen's algorithm. Nothing is checked.
#
# `patterns` holds n rows of (total, first, last), with periods numbered from 0; first and last are
# not read where the total is 0. `weights` says how many people gave each. `means` is rate times
# exposure for each period. Writes the expected events of each period, and returns the number of
# people: the next means are events_out / people. The two arrays may not overlap.
cdef double em_sweep(const int64_t* patterns, const double* weights, Py_ssize_t n,
                     const double* means, Py_ssize_t periods, double* events_out) noexcept nogil

cdef int check_patterns(const int64_t[:, ::1] patterns, Py_ssize_t periods) except -1

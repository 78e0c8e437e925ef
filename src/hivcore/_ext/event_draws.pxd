from libc.stdint cimport int64_t
from numpy.random cimport bitgen_t


# An exact draw of how `total` events fall on `width` periods with the given means, when the first
# and the last period each have at least one. Writes `width` counts and returns 0, or returns -1
# if that cannot happen. The caller holds the generator's lock.
cdef int truncated_multinomial(bitgen_t* generator, int64_t total, const double* means,
                               Py_ssize_t width, int64_t* counts_out) noexcept nogil

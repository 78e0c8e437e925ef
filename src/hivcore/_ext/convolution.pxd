cdef enum Family:
    WEIBULL = 0
    GAMMA = 1
    LOGNORMAL = 2

# Fill `out`, C-ordered [period, knot], with the cases that a unit height at each knot gives.
#
# With `point` false, `times` holds the n_times edges of n_times - 1 periods. With `point` true,
# each of the n_times rows is the rate of cases at that time. Times and knots must be finite and
# increasing. For LOGNORMAL, `shape` is the standard deviation of the log and `scale` the median.
#
# Returns 0, or -1 for arguments that break these rules, or -2 if memory ran out.
cdef int convolve(
    Family family, double shape, double scale,
    const double* times, Py_ssize_t n_times,
    const double* knots, Py_ssize_t n_knots,
    bint point, double* out,
) noexcept nogil

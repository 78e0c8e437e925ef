# One step of Harris's (1990) iteration for reporting delays: (2.6) or (2.9), then (2.7).
# Every array has n entries, for the delays 0 to n - 1.
#
#   by_delay[u]   the cases that were reported with delay u
#   by_reach[k]   a sum over the periods whose last seen delay is k: of their reported cases if
#                 `conditional`, and else of their incidence
#   probability   the current probabilities, above 0 where there are cases; replaced by the next
#                 ones, which sum to `total`
#   work          scratch space
#
# Returns the largest relative change in a probability.
cdef double em_step(const double* by_delay, const double* by_reach, bint conditional,
                    double total, double* probability, double* work,
                    Py_ssize_t n) noexcept nogil

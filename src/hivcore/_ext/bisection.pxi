# A search among rising values. It has no branches, which could not be predicted.


cdef inline Py_ssize_t last_reached(const double* totals, const double* edges, double added,
                                    Py_ssize_t count, double goal) noexcept nogil:
    """The last k at which totals[k] + added * edges[k] is at most the goal, or else 0."""
    cdef Py_ssize_t half, k = 0
    while count > 1:
        half = count >> 1
        k += half * (totals[k + half] + added * edges[k + half] <= goal)
        count -= half
    return k

cdef double em_step(const double* by_delay, const double* by_reach, bint conditional,
                    double total, double* probability, double* work,
                    Py_ssize_t n) noexcept nogil

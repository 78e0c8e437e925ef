# Cholesky factors of small matrices, stored by rows. The includer cimports sqrt and vdot.


cdef inline double dot(const double* x, const double* y, Py_ssize_t n) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t i
    if n >= 24:
        return vdot(x, y, n)
    for i in range(n):
        total += x[i] * y[i]
    return total


cdef Py_ssize_t cholesky(double* a, Py_ssize_t n, double smallest) noexcept nogil:
    """Factor the lower triangle in place. Returns n, or the row whose pivot is too small."""
    cdef Py_ssize_t i, j
    cdef double pivot
    for i in range(n):
        for j in range(i):
            a[i * n + j] = (a[i * n + j] - dot(a + i * n, a + j * n, j)) / a[j * n + j]
        pivot = a[i * n + i] - dot(a + i * n, a + i * n, i)
        if not pivot > smallest:
            return i
        a[i * n + i] = sqrt(pivot)
    return n


cdef void solve_forward(const double* factor, double* x, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        x[i] = (x[i] - dot(factor + i * n, x, i)) / factor[i * n + i]


cdef void solve_backward(const double* factor, double* x, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i, j
    for i in range(n - 1, -1, -1):
        x[i] /= factor[i * n + i]
        for j in range(i):
            x[j] -= factor[i * n + j] * x[i]

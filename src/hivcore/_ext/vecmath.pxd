cdef extern from "vecmath.h" nogil:
    const bint HC_HAS_VECTOR_MATH

    void vexp "hc_vexp"(const double* x, double* out, Py_ssize_t n) noexcept
    void vexpm1 "hc_vexpm1"(const double* x, double* out, Py_ssize_t n) noexcept
    void vlog "hc_vlog"(const double* x, double* out, Py_ssize_t n) noexcept
    void vlog1p "hc_vlog1p"(const double* x, double* out, Py_ssize_t n) noexcept
    double vsum "hc_vsum"(const double* x, Py_ssize_t n) noexcept
    double vdot "hc_vdot"(const double* x, const double* y, Py_ssize_t n) noexcept
    void vmul "hc_vmul"(const double* x, const double* y, double* out, Py_ssize_t n) noexcept
    # out += a * x
    void vaxpy "hc_vaxpy"(double a, const double* x, double* out, Py_ssize_t n) noexcept
    # out[k * stride + i] += a * x[k] * y[i], for k < m and i < n
    void vouter "hc_vouter"(double a, const double* x, Py_ssize_t m, const double* y, Py_ssize_t n,
                            double* out, Py_ssize_t stride) noexcept

"""The functions of vecmath.h on NumPy arrays, for tests and benchmarks."""

import numpy as np

VECTORISED = bool(HC_HAS_VECTOR_MATH)

ctypedef void (*elementwise)(const double*, double*, Py_ssize_t) noexcept nogil


cdef object apply(elementwise function, const double[::1] x, double[::1] out):
    if out is None:
        out = np.empty(x.shape[0])
    elif out.shape[0] != x.shape[0]:
        raise ValueError("out must be as long as x")
    if x.shape[0]:
        with nogil:
            function(&x[0], &out[0], x.shape[0])
    return out.base


def exp(x, out=None):
    return apply(vexp, x, out)


def expm1(x, out=None):
    return apply(vexpm1, x, out)


def log(x, out=None):
    return apply(vlog, x, out)


def log1p(x, out=None):
    return apply(vlog1p, x, out)

# Means a before the first event and b after it. With u the part of period j that is left after the
# first event and m = y - 1,
#
#   y! P = y a_j * integral over 0 < u < 1 of g L(H),
#   H = a_{<j} + (1 - u) a_j + u b_j + b_{>j},
#   g = (x + b_k)^m - x^m with x = u b_j + b_{j<r<k}, or g = x^m where the last event may be in x.
#
# The Term's sums, in order:
cdef enum:
    G_FIRST, G_BETWEEN, G_LAST, H_EARLIER, H_BEFORE, H_AFTER, H_LATER, FIRST_MIXING

# The 15-point Kronrod rule on (-1, 1), from the end to the middle, and the Gauss rule inside it.
cdef double[8] NODES = [
    0.991455371120812639, 0.949107912342758525, 0.864864423359769073, 0.741531185599394440,
    0.586087235467691130, 0.405845151377397167, 0.207784955007898468, 0.0,
]
cdef double[8] KRONROD = [
    0.022935322010529225, 0.063092092629978553, 0.104790010322250184, 0.140653259715525919,
    0.169004726639267903, 0.190350578064785410, 0.204432940075298892, 0.209482141084727828,
]
cdef double[8] GAUSS = [
    0.0, 0.129484966168869693, 0.0, 0.279705391489276668,
    0.0, 0.381830050505118945, 0.0, 0.417959183673469388,
]
# Where the two rules agree to this, Kronrod's is good to about 1e-13.
cdef double AGREEMENT = 1e-8

cdef enum:
    MAX_HALVINGS = 40


cdef void integrand(Model* model, int64_t y, const double* sums, bint has_last, double u,
                    Term* out) noexcept nogil:
    """log(g L) at u, with its derivatives in the sums and the mixing parameters."""
    cdef double m = y - 1, x = u * sums[G_FIRST] + sums[G_BETWEEN], T = x + sums[G_LAST]
    cdef double log_g = 0, g_x = 0, g_xx = 0, g_k = 0, g_kk = 0, hit, hit1, hit2
    cdef hits one, run
    cdef Mixed mixed
    cdef Py_ssize_t i, j
    cdef double[4] in_H = [1, 1 - u, u, 1]
    if y > 1 and has_last:
        # g = T^m times the chance that m events hit period k.
        one = hits(x / T, 0, sums[G_LAST] / T, 0)
        hit1 = hit2 = 0
        if y > 2:
            repeat(&one, y - 3, &run)
            hit2 = run.last
            hit1 = one.last + one.neither * hit2
        hit = one.last + one.neither * hit1
        log_g = m * log(T) + log(hit) if T > 0 else -INFINITY
        g_k = m / (T * hit)
        g_kk = g_k * (m - 1) / T
        g_x, g_xx = g_k * hit1, g_kk * hit2
    elif y > 1:
        log_g, g_x, g_xx = m * log(x), m / x, m * (m - 1) / (x * x)
    mix(&model.mixing, y,
        sums[H_EARLIER] + (1 - u) * sums[H_BEFORE] + u * sums[H_AFTER] + sums[H_LATER], &mixed)
    out.value = log_g + mixed.value
    out.gradient[G_FIRST], out.gradient[G_BETWEEN], out.gradient[G_LAST] = u * g_x, g_x, g_k
    g_xx -= g_x * g_x
    out.hessian[G_FIRST][G_FIRST] = u * u * g_xx
    out.hessian[G_BETWEEN][G_FIRST], out.hessian[G_BETWEEN][G_BETWEEN] = u * g_xx, g_xx
    out.hessian[G_LAST][G_FIRST] = u * (g_kk - g_k * g_x)
    out.hessian[G_LAST][G_BETWEEN] = g_kk - g_k * g_x
    out.hessian[G_LAST][G_LAST] = g_kk - g_k * g_k
    for i in range(4):
        out.gradient[H_EARLIER + i] = in_H[i] * mixed.gradient[0]
        for j in range(i + 1):
            out.hessian[H_EARLIER + i][H_EARLIER + j] = in_H[i] * in_H[j] * mixed.hessian[0][0]
    for i in range(model.mixing.size):
        out.gradient[FIRST_MIXING + i] = mixed.gradient[1 + i]
        for j in range(4):
            out.hessian[FIRST_MIXING + i][H_EARLIER + j] = in_H[j] * mixed.hessian[1 + i][0]
        for j in range(i + 1):
            out.hessian[FIRST_MIXING + i][FIRST_MIXING + j] = mixed.hessian[1 + i][1 + j]


cdef void blend(Term* total, double keep, const Term* part, double weight) noexcept nogil:
    """total = keep * total + weight * part, for integrals of a function and its derivatives."""
    cdef Py_ssize_t i, j
    total.value = keep * total.value + weight * part.value
    for i in range(total.size):
        total.gradient[i] = keep * total.gradient[i] + weight * part.gradient[i]
        for j in range(i + 1):
            total.hessian[i][j] = keep * total.hessian[i][j] + weight * part.hessian[i][j]


cdef void integrate(Model* model, int64_t y, const double* sums, bint has_last,
                    Term* out) noexcept nogil:
    """The log of the integral, halving each panel until the two rules agree.

    With thousands of events the integrand is a spike, so the half that holds the peak goes first:
    the rest is then small beside what has been summed, and is accepted at once.
    """
    cdef double centres[MAX_HALVINGS + 2]
    cdef double radii[MAX_HALVINGS + 2]
    cdef double centre, radius, u, weight, gauss, peak, side, shrink, top = -INFINITY
    cdef Py_ssize_t i, j, node, at, waiting = 1
    cdef Term point, panel
    clear(&point, out.size)
    centres[0] = radii[0] = 0.5
    while waiting:
        waiting -= 1
        centre, radius = centres[waiting], radii[waiting]
        clear(&panel, out.size)
        gauss, peak, side = 0, -INFINITY, 1
        for node in range(15):
            at = node if node < 8 else 14 - node
            u = centre + radius * (-NODES[at] if node < 8 else NODES[at])
            integrand(model, y, sums, has_last, u, &point)
            if point.value == -INFINITY:
                continue
            if point.value > peak:
                peak, side = point.value, -1 if node < 8 else 1
            if point.value > top + 100:  # everything is summed in units of exp(top)
                shrink, top = exp(top - point.value), point.value
                gauss *= shrink
                blend(&panel, shrink, &panel, 0)
                blend(out, shrink, out, 0)
            weight = radius * exp(point.value - top)
            gauss += GAUSS[at] * weight
            weight *= KRONROD[at]
            panel.value += weight
            for i in range(out.size):
                panel.gradient[i] += weight * point.gradient[i]
                for j in range(i + 1):
                    panel.hessian[i][j] += weight * (
                        point.hessian[i][j] + point.gradient[i] * point.gradient[j]
                    )
        if (fabs(panel.value - gauss) > AGREEMENT * (panel.value + out.value)
                and radius > 0.5 ** MAX_HALVINGS and fabs(top) < 1e9):
            centres[waiting], centres[waiting + 1] = (
                centre - side * radius / 2, centre + side * radius / 2
            )
            radii[waiting] = radii[waiting + 1] = radius / 2
            waiting += 2
        else:
            blend(out, 1, &panel, 1)
    for i in range(out.size):
        out.gradient[i] /= out.value
        for j in range(i + 1):
            out.hessian[i][j] = out.hessian[i][j] / out.value - out.gradient[i] * out.gradient[j]
    out.value = top + log(out.value)


cdef void repeat_term(Model* model, int64_t y, Py_ssize_t j, Py_ssize_t k,
                      Term* out) noexcept nogil:
    """log(y! P) less log a_j, for y > 0. With k = periods the last event may be anywhere."""
    cdef Py_ssize_t i, b = model.periods
    cdef bint has_last = j < k < model.periods
    cdef double sums[FIRST_MIXING]
    clear(out, FIRST_MIXING + model.mixing.size)
    out.counted = H_EARLIER
    sums[G_FIRST] = cover(model, out, G_FIRST, b + j, b + j + 1)
    sums[G_BETWEEN] = cover(model, out, G_BETWEEN, b + j + 1, b + k)
    sums[G_LAST] = cover(model, out, G_LAST, b + k, b + k + has_last)
    sums[H_EARLIER] = cover(model, out, H_EARLIER, 0, j)
    sums[H_BEFORE] = cover(model, out, H_BEFORE, j, j + 1)
    sums[H_AFTER] = cover(model, out, H_AFTER, b + j, b + j + 1)
    sums[H_LATER] = cover(model, out, H_LATER, b + j + 1, 2 * b)
    for i in range(model.mixing.size):
        cover(model, out, FIRST_MIXING + i, 2 * b + i, 2 * b + i + 1)
    integrate(model, y, sums, has_last, out)
    out.value += log(<double> y)

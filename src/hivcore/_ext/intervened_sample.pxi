# The likelihood of a sample with ρ unknown, and its maximum. intervened.pyx defines the symbols.

cdef struct Sample:
    const double* values
    const double* frequency
    Py_ssize_t size
    double n
    double d


cdef Sample sample_of(const double[::1] values, const double[::1] frequency) except *:
    if values.shape[0] != frequency.shape[0] or values.shape[0] == 0:
        raise ValueError("values and frequency must have one length, above 0")
    cdef Sample s = Sample(&values[0], &frequency[0], values.shape[0], 0, 0)
    cdef Py_ssize_t k
    for k in range(s.size):
        s.n += frequency[k]
        s.d += frequency[k] * (values[k] - 1)
    return s


cdef double log_shares(const Sample* s, double theta, double after) noexcept nogil:
    """Σ log((1 - q^x) / p), whose terms tend to log x as p tends to 0."""
    cdef double lq = log_q(theta, after), p = -expm1(lq), total = 0, x
    cdef Py_ssize_t k
    for k in range(s.size):
        x = s.values[k]
        if x > 1:
            total += s.frequency[k] * log(-expm1(x * lq) / p if p > 0 else x)
    return total


cdef double loglik_at(const Sample* s, double theta, double after) noexcept nogil:
    cdef double value = -s.n * (after + C(theta))
    if s.d > 0:
        value += log_shares(s, theta, after) + s.d * log(theta + after)
    return value


def loglik(const double[::1] values, const double[::1] frequency,
           const double[::1] theta, const double[::1] after):
    """The log-likelihood without its factorials, at each pair of θ and λ."""
    cdef Sample s = sample_of(values, frequency)
    if theta.shape[0] != after.shape[0]:
        raise ValueError("theta and after differ in length")
    result = np.empty(theta.shape[0])
    cdef double[::1] out = result
    cdef Py_ssize_t i
    with nogil:
        for i in range(out.shape[0]):
            out[i] = loglik_at(&s, theta[i], after[i])
    return result


def log_rho_factor(const double[::1] values, const double[::1] frequency, const double[::1] rho):
    """Σ log((1 + ρ)^x - ρ^x) at each ρ: the part of the log-likelihood that is free of θ."""
    cdef Sample s = sample_of(values, frequency)
    result = np.empty(rho.shape[0])
    cdef double[::1] out = result
    cdef Py_ssize_t i
    with nogil:
        for i in range(out.shape[0]):
            out[i] = log_shares(&s, 1, rho[i]) + s.d * log1p(rho[i])
    return result


cdef inline double after_on_ridge(const Sample* s, double theta) noexcept nogil:
    return fmax(s.d / s.n - h(theta), 0)


cdef double ridge_slope(const Sample* s, double theta, double after) noexcept nogil:
    """p times the derivative in p at fixed τ: Σ (x p q^(x-1) / (1 - q^x) - θ / (e^θ - 1)).

    Both terms are near 1 when θ is small, so there each is taken less 1.
    """
    cdef double lq = log_q(theta, after), p = -expm1(lq), shift = theta < 1, x
    cdef double total = -s.n * (h(theta) - theta if theta < 1 else theta / expm1(theta))
    cdef Py_ssize_t k
    for k in range(s.size):
        x = s.values[k]
        total += s.frequency[k] * (
            (x * p * exp((x - 1) * lq) / -expm1(x * lq) if x > 1 else 1) - shift)
    return total


cdef double ridge_peak(const Sample* s, double low, double high) noexcept nogil:
    """Bisect between a θ where the ridge rises and one where it falls."""
    cdef double middle
    while high - low > 1e-13 * high:
        middle = 0.5 * (low + high)
        if ridge_slope(s, middle, after_on_ridge(s, middle)) >= 0:
            low = middle
        else:
            high = middle
    return low


def maximise(const double[::1] values, const double[::1] frequency):
    """The θ and λ of the greatest likelihood.

    Whatever ρ is, the best θ matches the mean. So the maximum lies on the ridge λ = d/n - h(θ),
    which runs from θ = 0 (ρ = ∞) to λ = 0 (ρ = 0). Every peak along it is a candidate, and so is
    each end that the ridge rises towards.
    """
    cdef Sample s = sample_of(values, frequency)
    cdef double excess = s.d / s.n, zero = 0, end = 0, slope = 0
    cdef double best = -INFINITY, best_theta = 0, best_after = excess
    cdef double previous, theta, after, peak, value
    cdef bint was_rising, rising
    cdef int j
    if not s.d > 0:
        return 0.0, 0.0
    with nogil:
        solve_block(&excess, &zero, 1, &end, &slope)
        # The ridge is level at θ = 0 itself, so its direction is read just beside it.
        previous = 1e-4 * fmin(end, 1)
        was_rising = ridge_slope(&s, previous, after_on_ridge(&s, previous)) > 0
        if not was_rising:
            best = loglik_at(&s, 0, excess)
        for j in range(1, RIDGE_POINTS + 1):
            theta = expm1(log1p(end) * j / <double> RIDGE_POINTS) if j < RIDGE_POINTS else end
            after = after_on_ridge(&s, theta) if j < RIDGE_POINTS else 0
            rising = ridge_slope(&s, theta, after) >= 0
            if (was_rising and not rising) or (rising and j == RIDGE_POINTS):
                peak = end if rising else ridge_peak(&s, previous, theta)
                after = 0 if rising else after_on_ridge(&s, peak)
                value = loglik_at(&s, peak, after)
                if value > best:
                    best, best_theta, best_after = value, peak, after
            previous, was_rising = theta, rising
    return best_theta, best_after

# Gauss-Hermite integration over a normal frailty w = sd z, for several clusters side by side.
#
# Given w, a cluster's log-likelihood is G(w) = -exp(w) S + D w + sum of log(1 - exp(-y)), where S
# is its event-free cumulative hazard, D its number of exact times, and y = exp(w) B for each event
# in an interval. In w, that last term has the derivatives
#     psi = y / expm1(y),    phi2 = psi (1 - y - psi),    phi3 = phi2 (1 - y - 2 psi) - psi y.
# The nodes are z = mode + scale t. Both move with the parameters, and the first derivatives allow
# for that, so they are those of the sum itself, even with one node.

cdef struct Rule:
    Py_ssize_t n
    const double* t
    const double* log_weight  # the log of the weight under a standard normal, plus t^2 / 2
    bint adaptive

cdef struct Cluster:
    Py_ssize_t start, stop  # its events
    double S, D
    double mode, scale, low, high  # in z; the last two bracket the mode during the search
    double G1, G2, G3  # at the mode
    double value, by_S, by_sd  # the log of the integral, and its derivatives
    double by_sd_sd, by_sd_S  # posterior means of G's second derivatives

cdef struct Integrals:
    Py_ssize_t n_clusters, n_events
    Cluster* clusters
    const double* B
    const double* weight
    double* at_mode  # [cluster]: exp(w)
    double* u  # [cluster, node]: exp(w)
    double* posterior  # [cluster, node]
    double* slope  # [cluster, node]: G'
    double* psi  # [event, node]
    double* chance  # [event, node]: scratch
    double* phi2  # [event], at the mode
    double* phi3
    double* by_log_B  # [event]: the derivative of the log integral
    double* by_B_B  # [event]: the posterior mean of G's second derivative, times B^2
    double* by_sd_log_B


cdef inline Py_ssize_t integrals_size(Py_ssize_t clusters, Py_ssize_t events,
                                      Py_ssize_t nodes) noexcept nogil:
    return clusters * (1 + 3 * nodes + sizeof(Cluster) // sizeof(double)) + events * (5 + 2 * nodes)


cdef double* place_integrals(Integrals* q, Py_ssize_t clusters, Py_ssize_t events,
                             Py_ssize_t nodes, double* memory) noexcept nogil:
    q.n_clusters, q.n_events, q.at_mode, q.u = clusters, events, memory, memory + clusters
    q.posterior, q.slope = q.u + clusters * nodes, q.u + 2 * clusters * nodes
    q.psi = q.slope + clusters * nodes
    q.chance, q.phi2 = q.psi + events * nodes, q.psi + 2 * events * nodes
    q.phi3, q.by_log_B = q.phi2 + events, q.phi2 + 2 * events
    q.by_B_B, q.by_sd_log_B = q.phi2 + 3 * events, q.phi2 + 4 * events
    q.clusters = <Cluster*> (q.phi2 + 5 * events)
    return memory + integrals_size(clusters, events, nodes)


cdef inline double tamed(double w) noexcept nogil:
    """Keeps exp(w) and its square finite at far nodes, where the posterior is 0."""
    return min(max(w, -200.0), 200.0)


cdef void guess_modes(Integrals* q, double sd) noexcept nogil:
    """As if the frailty were gamma, and events fell in the middle of their intervals."""
    cdef Py_ssize_t k, e
    cdef double events, expected
    cdef Cluster* c
    for k in range(q.n_clusters):
        c = q.clusters + k
        events, expected = c.D, c.S
        for e in range(c.start, c.stop):
            events += q.weight[e]
            expected += q.weight[e] * min(0.5 * q.B[e], 1.0)
        q.at_mode[k] = (1 + sd * sd * events) / (1 + sd * sd * expected)
    vlog(q.at_mode, q.at_mode, q.n_clusters)
    for k in range(q.n_clusters):
        c = q.clusters + k
        c.mode, c.low, c.high = q.at_mode[k] / sd, -INFINITY, INFINITY


cdef bint improve_mode(Integrals* q, Py_ssize_t k, double sd) noexcept nogil:
    """One step of Newton's method, kept within a bracket. Returns False at the mode."""
    cdef Cluster* c = q.clusters + k
    cdef Py_ssize_t e
    cdef double y, psi, step, u = q.at_mode[k], G2 = -u * c.S
    cdef double G1 = G2 + c.D, G3 = G2
    for e in range(c.start, c.stop):
        y, psi = u * q.B[e], q.psi[e]
        q.phi2[e] = psi * (1 - y - psi)
        q.phi3[e] = q.phi2[e] * (1 - y - 2 * psi) - psi * y
        G1 += q.weight[e] * psi
        G2 += q.weight[e] * q.phi2[e]
        G3 += q.weight[e] * q.phi3[e]
    c.G1, c.G2, c.G3, c.scale = G1, G2, G3, 1 / (1 - sd * sd * G2)  # squared, for now
    step = (sd * G1 - c.mode) * c.scale
    if not step * step > 1e-21 * c.scale:
        return False
    if step > 0:
        c.low = c.mode
    else:
        c.high = c.mode
    c.mode += step if fabs(sd * step) < 2 else copysign(2 / sd, step)
    if not c.low <= c.mode <= c.high:
        c.mode = 0.5 * (c.low + c.high)
    return True


cdef void find_modes(Integrals* q, double sd) noexcept nogil:
    cdef Py_ssize_t k, e, _
    cdef bint moving
    guess_modes(q, sd)
    for _ in range(200):
        for k in range(q.n_clusters):
            q.at_mode[k] = tamed(sd * q.clusters[k].mode)
        vexp(q.at_mode, q.at_mode, q.n_clusters)
        for k in range(q.n_clusters):
            for e in range(q.clusters[k].start, q.clusters[k].stop):
                q.psi[e] = -q.at_mode[k] * q.B[e]
        to_psi(q, q.n_events)
        moving = False
        for k in range(q.n_clusters):
            moving |= improve_mode(q, k, sd)
        if not moving:
            break
    for k in range(q.n_clusters):
        q.clusters[k].scale = sqrt(q.clusters[k].scale)


cdef inline void to_psi(Integrals* q, Py_ssize_t n) noexcept nogil:
    """From -y in `psi`, to psi there and 1 - exp(-y) in `chance`."""
    cdef Py_ssize_t i
    cdef double* psi = q.psi
    cdef double* chance = q.chance
    vexpm1(psi, chance, n)
    for i in range(n):
        psi[i] *= (1 + chance[i]) / chance[i]
        chance[i] = -chance[i]


cdef void integrate(Integrals* q, const Rule* rule, double sd) noexcept nogil:
    """Each cluster's value, and its posterior over the nodes."""
    cdef Py_ssize_t k, e, j, m = rule.n, cells = q.n_clusters * rule.n
    cdef Cluster* c
    cdef double z, top, total
    cdef double* u
    cdef double* posterior
    if rule.adaptive:
        find_modes(q, sd)
    for k in range(q.n_clusters):
        c = q.clusters + k
        if not rule.adaptive:
            c.mode, c.scale = 0, 1
        for j in range(m):
            q.u[k * m + j] = tamed(sd * (c.mode + c.scale * rule.t[j]))
    vexp(q.u, q.u, cells)
    for k in range(q.n_clusters):
        for e in range(q.clusters[k].start, q.clusters[k].stop):
            for j in range(m):
                q.psi[e * m + j] = -q.u[k * m + j] * q.B[e]
    to_psi(q, q.n_events * m)
    vlog(q.chance, q.chance, q.n_events * m)
    for k in range(q.n_clusters):
        c, u, posterior, top = q.clusters + k, q.u + k * m, q.posterior + k * m, -INFINITY
        for j in range(m):
            z = c.mode + c.scale * rule.t[j]
            posterior[j] = rule.log_weight[j] + z * (sd * c.D - 0.5 * z) - u[j] * c.S
        for e in range(c.start, c.stop):
            add_multiple(q.weight[e], q.chance + e * m, posterior, m)
        for j in range(m):
            top = max(top, posterior[j])
        for j in range(m):
            posterior[j] -= top
        c.value = top
    vexp(q.posterior, q.posterior, cells)
    for k in range(q.n_clusters):
        posterior, total = q.posterior + k * m, 0
        for j in range(m):
            total += posterior[j]
        q.clusters[k].value += log(total * q.clusters[k].scale)
        total = 1 / total
        for j in range(m):
            posterior[j] *= total


cdef inline void add_multiple(double a, const double* x, double* out, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(n):
        out[j] += a * x[j]


cdef void differentiate(Integrals* q, Py_ssize_t k, const Rule* rule, double sd) noexcept nogil:
    """A cluster's derivatives, after `integrate`."""
    cdef Py_ssize_t e, j, m = rule.n
    cdef Cluster* c = q.clusters + k
    cdef const double* u = q.u + k * m
    cdef const double* posterior = q.posterior + k * m
    cdef double* slope = q.slope + k * m
    cdef double z, term, psi, sharp, first, second, across, twice, by_mode = 0, by_scale = 0
    cdef double mean_u = 0, mean_zu = 0, mean_zzu = 0, by_sd = 0, alpha = 0, beta = 0
    for j in range(m):
        slope[j] = c.D - u[j] * c.S
    for e in range(c.start, c.stop):
        add_multiple(q.weight[e], q.psi + e * m, slope, m)
    for j in range(m):
        z, term = c.mode + c.scale * rule.t[j], posterior[j] * u[j]
        mean_u, mean_zu, mean_zzu = mean_u + term, mean_zu + term * z, mean_zzu + term * z * z
        by_sd += posterior[j] * z * slope[j]
        term = posterior[j] * (sd * slope[j] - z)
        by_mode, by_scale = by_mode + term, by_scale + term * rule.t[j]
    if rule.adaptive:
        # Moving the nodes adds alpha times the change in dG/dz at the mode, and beta times that
        # in its second derivative.
        beta = 0.5 * c.scale * c.scale * (1 + c.scale * by_scale)
        alpha = c.scale * c.scale * (by_mode + beta * sd * sd * sd * c.G3)
        by_sd += alpha * (c.G1 + sd * c.mode * c.G2) + beta * sd * (2 * c.G2 + sd * c.mode * c.G3)
        mean_u += (alpha + beta * sd) * sd * q.at_mode[k]
    c.by_S, c.by_sd, c.by_sd_S, c.by_sd_sd = -mean_u, by_sd, -mean_zu, -mean_zzu * c.S
    for e in range(c.start, c.stop):
        first = second = across = twice = 0
        for j in range(m):
            z, psi = c.mode + c.scale * rule.t[j], q.psi[e * m + j]
            term = posterior[j] * psi
            sharp = term * (u[j] * q.B[e] + psi)
            first, second = first + term, second + sharp
            term = (term - sharp) * z
            across, twice = across + term, twice + term * z
        if rule.adaptive:
            first += sd * (alpha * q.phi2[e] + beta * sd * q.phi3[e])
        q.by_log_B[e], q.by_B_B[e] = q.weight[e] * first, -q.weight[e] * second
        q.by_sd_log_B[e] = q.weight[e] * across
        c.by_sd_sd += q.weight[e] * twice

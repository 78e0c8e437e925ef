# The log-likelihood of one cluster whose hazards share a factor exp(w), with w normal of mean 0:
#     log E[exp(-exp(w) survived + exact w) prod_e (1 - exp(-exp(w) intervals[e]))^counts[e]]
#
# survived     the cumulative hazard at w = 0 over all the cluster's event-free time
# exact        its number of exact event times; add the logs of their hazards at w = 0 yourself
# intervals    [n_events] the cumulative hazard at w = 0 over each interval that holds an event
# counts       [n_events] the people with that interval
# sd           the standard deviation of w, above 0
# nodes, node_weights
#              [n_nodes] a rule for the standard normal: weights above 0 that sum to 1
# adaptive     whether to centre and scale the nodes at the mode; with one node, Laplace's method
# gradient_out NULL, or [n_events + 2] for the derivatives in intervals, then survived, then sd
#
# Returns NaN if memory runs out.
cdef double frailty_integral(double survived, double exact, const double* intervals,
                             const double* counts, Py_ssize_t n_events, double sd,
                             const double* nodes, const double* node_weights, Py_ssize_t n_nodes,
                             bint adaptive, double* gradient_out) noexcept nogil

# Writes values.json. Run it in this folder: Rscript make.R
suppressMessages({
  library(survival)
  library(survey)
})
cohort <- read.csv("simulated_cohort.csv")
seen <- is.finite(cohort$upper)

midpoint <- survfit(
  Surv(entry, ifelse(seen, (lower + upper) / 2, lower), seen) ~ 1, cohort,
  weights = frequency, subset = seen | lower > entry, conf.type = "log-log", robust = FALSE
)
midpoint <- summary(midpoint)[c("time", "n.risk", "n.event", "surv", "std.err", "lower", "upper")]

# survfit has no Turnbull estimate with delayed entry. Its EM stops early, so whole years, with
# few cells, are used.
early <- subset(cohort, entry == 0)
early <- transform(early, left = floor(lower), right = ifelse(is.finite(upper), ceiling(upper), NA))
turnbull <- survfit(Surv(left, right, type = "interval2") ~ 1, early, weights = frequency)
turnbull <- summary(turnbull, times = 1:8)[c("time", "surv")]

design <- function(data, ids = ~cluster, strata = ~stratum) {
  svydesign(ids = ids, strata = strata, weights = ~weight, data = data, nest = TRUE)
}
estimates <- function(fit) list(estimate = unname(coef(fit)), cov = unname(vcov(fit)))

# With exact times, a piecewise constant hazard is a Poisson regression on the split follow-up.
cohort$person <- seq_len(nrow(cohort))
split <- survSplit(Surv(entry, time, event) ~ ., subset(cohort, time > entry), cut = 3, episode = "k")
poisson_fit <- function(design) {
  estimates(svyglm(
    event ~ 0 + factor(k) + x0 + x1 + offset(log(time - entry)), design,
    family = quasipoisson, epsilon = 1e-14
  ))
}
piecewise <- list(
  stratified = poisson_fit(design(split)),
  clustered = poisson_fit(design(transform(split, cluster = 10 * stratum + cluster), strata = NULL)),
  weighted = poisson_fit(design(split, ids = ~person, strata = NULL))
)

# The parameters are the intercept and coefficients of log time, and the log of its scale.
early <- transform(early, left = ifelse(lower > 0, lower, NA), right = ifelse(is.finite(upper), upper, NA))
fit <- svysurvreg(
  Surv(left, right, type = "interval2") ~ x0 + x1, design(early),
  control = survreg.control(rel.tolerance = 1e-13)
)
# survival 3.5.3 gives an interval-censored row's score for the log scale the wrong sign (they do not
# sum to 0), and so svysurvreg a wrong covariance. The scores are therefore found by differences.
estimate <- unname(c(coef(fit), log(fit$scale)))
loglik <- function(p) {
  chance <- \(t) pweibull(t, exp(-p[4]), exp(p[1] + p[2] * early$x0 + p[3] * early$x1))
  log(chance(early$upper) - chance(early$lower))
}
scores <- apply(diag(1e-5, 4), 2, \(h) (loglik(estimate + h) - loglik(estimate - h)) / 2e-5)
influence <- scores %*% fit$inv.info / mean(early$weight)
weibull <- list(estimate = estimate, cov = unname(vcov(svytotal(influence, design(early)))))

jsonlite::write_json(
  list(
    versions = lapply(c(survival = "survival", survey = "survey"), \(p) format(packageVersion(p))),
    midpoint = midpoint, turnbull = turnbull, piecewise = piecewise, weibull = weibull
  ),
  "values.json", digits = 10, auto_unbox = TRUE, pretty = TRUE
)

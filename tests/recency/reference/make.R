# Writes values.json. Run it in this folder: Rscript make.R
suppressMessages(library(survey))
people <- read.csv("../../../src/hivcore/datasets/data/simulated_survey.csv")
# Every tenth person loses their assay result, and cluster labels repeat across strata.
people$recent[seq(1, nrow(people), 10)] <- NA
people$cluster <- ave(people$cluster, people$stratum, FUN = \(x) x - min(x))
people <- transform(people, tested = 1 * !is.na(recent), recent = ifelse(is.na(recent), 0, recent))
for (column in c("positive", "tested", "recent")) {
  for (sex in c("female", "male")) people[[paste0(column, "_", sex)]] <- people[[column]] * (people$sex == sex)
}
people <- transform(people, all = 1, female = 1 * (sex == "female"), male = 1 * (sex == "male"))

ratios <- list(
  quote(positive / all), quote(recent / tested),
  quote(positive_female / female), quote(recent_female / tested_female),
  quote(positive_male / male), quote(recent_male / tested_male)
)
totals <- reformulate(unique(unlist(lapply(ratios, all.vars))))
linearised <- function(design) {
  shares <- svycontrast(svytotal(totals, design), ratios)
  list(estimate = unname(coef(shares)), cov = unname(vcov(shares)))
}
design <- function(ids = ~cluster, strata = ~stratum, data = people) {
  svydesign(ids = ids, strata = strata, weights = ~weight, data = data, nest = TRUE)
}
values <- list(version = format(packageVersion("survey")))
values$stratified <- linearised(design())
values$people <- linearised(design(ids = ~1))

# survey centres its replicates on their overall mean, and hivcore on the mean of their stratum.
jackknife <- as.svrepdesign(design(), type = "JKn")
shares <- withReplicates(jackknife, function(w, data) {
  sapply(ratios, eval, lapply(data[all.vars(totals)], \(x) sum(w * x)))
}, return.replicates = TRUE)
stratum <- apply(weights(jackknife), 2, \(w) people$stratum[w == 0][1])
centred <- apply(shares$replicates, 2, \(x) x - ave(x, stratum))
values$jackknife <- list(estimate = c(shares$theta), cov = crossprod(centred * sqrt(jackknife$rscales)))

# One cluster becomes a stratum of its own.
lonely <- transform(people, stratum = ifelse(stratum == 2 & cluster == 3, 5, stratum))
options(survey.lonely.psu = "certainty")
values$certainty <- linearised(design(data = lonely))
options(survey.lonely.psu = "adjust")
mean <- svymean(~positive, design(data = lonely))
values$centre <- list(estimate = unname(coef(mean)), variance = c(vcov(mean)))

jsonlite::write_json(values, "values.json", digits = I(12), auto_unbox = TRUE, pretty = TRUE)

# Writes r_values.json: Rscript tests/core/models/generalized/r_values.R, from the project's root.
suppressMessages({library(lme4); library(MASS); library(jsonlite)})
tight <- glmerControl("bobyqa", optCtrl = list(rhoend = 1e-9, maxfun = 1e5), tolPwrss = 1e-13)

packaged <- function(name) read.csv(Sys.glob(sprintf(c("influence_core/examples/data/%s.csv", "tests/data/%s.csv"), name)))
spread <- function(values) values[unique(round(seq(1, length(values), length.out = 15)))]

mixed <- function(name, formula, level, family, points) {
  data <- packaged(name)
  refit <- function(rows) glmer(as.formula(formula), rows, family, tight, nAGQ = points)
  model <- refit(data)
  units <- spread(unique(data[[level]]))
  list(
    data = name, formula = formula, level = level, family = family, points = points,
    loglik = if (points == 1) c(logLik(model)) else NA,  # with more, lme4 leaves out constants
    beta = as.list(fixef(model)), covariance = unname(as.matrix(vcov(model))),
    theta = I(as.data.frame(VarCorr(model))$vcov), units = as.character(units),
    deleted = t(sapply(units, function(u) unname(fixef(refit(data[data[[level]] != u, ]))))))
}

plain <- function(name, formula) {
  data <- packaged(name)
  refit <- function(rows) glm.nb(as.formula(formula), rows, control = glm.control(1e-13, 200))
  model <- refit(data)
  rows <- spread(seq_len(nrow(data)))
  refits <- lapply(rows, function(row) refit(data[-row, ]))
  list(
    data = name, formula = formula, loglik = c(logLik(model)), beta = as.list(coef(model)),
    errors = unname(sqrt(diag(vcov(model)))), size = model$theta, rows = rows,
    hat = unname(hatvalues(model)[rows]),
    residuals = unname(rstandard(model, type = "pearson")[rows]),
    deleted = unname(t(sapply(refits, coef))), deleted_size = sapply(refits, `[[`, "theta"))
}

values <- list(
  glmer = list(
    mixed("cbpp", "cbind(incidence, size - incidence) ~ factor(period) + (1 | herd)",
          "herd", "binomial", 15),
    mixed("Contraception", "factor(use) ~ I(age/10) + urban + (1 | district)",
          "district", "binomial", 15),
    mixed("epilepsy",
          "seizures ~ log(baseline/4) * treated + log(age) + visit10 + (visit10 || patient)",
          "patient", "poisson", 1)),
  glm.nb = plain("epilepsy", "seizures ~ log(baseline) + treated + visit10"))
write_json(values, "tests/core/models/generalized/r_values.json",
           auto_unbox = TRUE, digits = 10, pretty = TRUE, na = "null")

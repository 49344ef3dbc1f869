# Writes lme4_values.json: Rscript tests/core/models/gaussian/lme4_values.R, from the project's root.
suppressMessages({library(lme4); library(jsonlite)})
tight <- lmerControl("bobyqa", optCtrl = list(rhoend = 1e-10, maxfun = 1e5))

case <- function(name, formula, level, method, weighted = FALSE) {
  data <- read.csv(Sys.glob(sprintf(c("influence_core/examples/data/%s.csv", "tests/data/%s.csv"), name)))
  data$weight <- if (weighted) 1 + seq_len(nrow(data)) %% 4 else 1
  refit <- function(rows) suppressMessages(lmer(
    as.formula(formula), rows, REML = method == "reml", weights = weight, control = tight))
  model <- refit(data)
  unit <- if (level == "row") seq_len(nrow(data)) else
    do.call(paste, c(data[strsplit(level, ":")[[1]]], sep = ":"))
  spread <- function(values) values[unique(round(seq(1, length(values), length.out = 6)))]
  chosen <- spread(unique(unit))
  deleted <- lapply(chosen, function(u) fixef(refit(data[unit != u, ])))
  rows <- spread(seq_len(nrow(data)))
  list(
    data = name, formula = formula, level = level, method = method, weighted = weighted,
    loglik = c(logLik(model)), singular = isSingular(model), beta = as.list(fixef(model)),
    errors = I(sqrt(diag(as.matrix(vcov(model))))),
    theta = I(as.data.frame(VarCorr(model), order = "lower.tri")$vcov),
    effects = lapply(ranef(model), function(e) list(group = rownames(e)[2], values = I(unlist(e[2, ])))),
    rows = rows, hat = hatvalues(model)[rows], residuals = residuals(model)[rows],
    units = as.character(chosen), deleted = do.call(rbind, deleted)
  )
}

write_json(list(
  case("sleepstudy", "Reaction ~ Days + (Days | Subject)", "Subject", "ml"),
  case("sleepstudy", "Reaction ~ Days + (Days | Subject)", "row", "reml", TRUE),
  case("sleepstudy", "log(Reaction) ~ Days + I(Days^2) + (Days || Subject)", "Days", "reml"),
  case("sleepstudy", "Reaction ~ offset(10 * Days) + (1 | Subject)", "Subject", "ml", TRUE),
  case("Pastes", "strength ~ 1 + (1 | batch/cask)", "batch:cask", "ml"),
  case("Penicillin", "diameter ~ 1 + (1 | plate) + (1 | sample)", "sample", "reml"),
  case("ScotsSec", "attain ~ verbal * sex + (1 | primary) + (1 | second)", "second", "ml"),
  case("Dyestuff2", "Yield ~ 1 + (1 | Batch)", "Batch", "ml"),
  case("radon", "log.radon ~ basement + uranium + (basement | county)", "county", "ml"),
  case("Exam", "normexam ~ standLRT + sex + (standLRT | school)", "row", "ml")
), "tests/core/models/gaussian/lme4_values.json", auto_unbox = TRUE, digits = 10, pretty = TRUE)

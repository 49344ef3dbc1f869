# From the project's root: Rscript tests/core/conclusions/reference/generate.R
suppressMessages({library(lmerTest); library(jsonlite)})
case <- function(name, formula, method) {
  data <- read.csv(Sys.glob(sprintf(c("influence_core/examples/data/%s.csv", "tests/data/%s.csv"), name)))
  tight <- lmerControl("bobyqa", optCtrl = list(rhoend = 1e-10))
  model <- lmer(as.formula(formula), data, REML = method == "reml", control = tight)
  table <- unname(coef(summary(model)))
  list(data = name, formula = formula, method = method, df = I(table[, 3]), p = I(table[, 5]))
}
write_json(list(
  case("sleepstudy", "Reaction ~ Days + (Days | Subject)", "reml"),
  case("Exam", "normexam ~ standLRT + sex + (standLRT | school)", "ml"),
  case("radon", "log.radon ~ basement + uranium + (1 | county)", "reml"),
  case("Pastes", "strength ~ cask + (1 | batch/cask)", "reml"),
  case("ScotsSec", "attain ~ verbal * sex + (1 | primary) + (1 | second)", "ml"),
  case("Dyestuff2", "Yield ~ 1 + (1 | Batch)", "reml")
), "tests/core/conclusions/reference/lmertest.json", auto_unbox = TRUE, digits = 10, pretty = TRUE)

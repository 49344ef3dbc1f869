# Times lme4's fit and warm-started refits, and refits a few units tightly to check agreement.
suppressMessages({library(lme4); library(jsonlite)})
paths <- commandArgs(TRUE)
request <- read_json(paths[1], simplifyVector = TRUE)
data <- read.csv(request$file)
formula <- as.formula(request$formula)
unit <- as.character(if (request$level == "row") seq_len(nrow(data)) else data[[request$level]])
quietly <- function(work) suppressMessages(suppressWarnings(work))
timed <- function(work) system.time(work)[["elapsed"]]

invisible(lmer(Reaction ~ (1 | Subject), sleepstudy)) # the first call loads code
fit_seconds <- timed(model <- quietly(lmer(formula, data, REML = FALSE)))
without <- function(left_out, control = lmerControl()) {
  kept <- data[unit != left_out, ]
  quietly(lmer(formula, kept, REML = FALSE, start = getME(model, "theta"), control = control))
}
refit_seconds <- timed(for (left_out in request$timed) without(left_out)) / length(request$timed)

tight <- lmerControl("bobyqa", optCtrl = list(rhobeg = 1e-3, rhoend = 1e-8), calc.derivs = FALSE)
model <- without("", tight)
precision <- solve(as.matrix(vcov(model)))
cook <- sapply(request$checked, function(left_out) {
  move <- fixef(without(left_out, tight)) - fixef(model)
  drop(move %*% precision %*% move)
})
answer <- list(fit = fit_seconds, refit = refit_seconds, cook = I(unname(cook)))
write_json(answer, paths[2], auto_unbox = TRUE, digits = NA)

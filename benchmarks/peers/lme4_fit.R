# Times one fit by lmer or glmer: the shortest of up to five, within some ten seconds.
suppressMessages({library(lme4); library(jsonlite)})
paths <- commandArgs(TRUE)
request <- read_json(paths[1], simplifyVector = TRUE)
data <- read.csv(request$file, stringsAsFactors = TRUE)
formula <- as.formula(request$formula)
fit <- function() {
  if (request$family == "gaussian") lmer(formula, data, REML = FALSE)
  else glmer(formula, data, request$family)
}
invisible(lmer(Reaction ~ (1 | Subject), sleepstudy)) # the first call loads code
times <- c()
while (length(times) < 5 && sum(times) + min(times, 10) <= 10) {
  times <- c(times, system.time(suppressMessages(suppressWarnings(fit())))[["elapsed"]])
}
write_json(min(times), paths[2], auto_unbox = TRUE, digits = NA)

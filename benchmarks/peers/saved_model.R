# Fits lmer to simulated rows and saves it. Then times reading that file and fitting it again.
suppressMessages({library(lme4); library(jsonlite)})
paths <- commandArgs(TRUE)
request <- read_json(paths[1], simplifyVector = TRUE)
set.seed(1)
n <- request$rows
d <- data.frame(
  school = factor(sample(n / 50, n, TRUE)), rater = factor(sample(200, n, TRUE)), x = rnorm(n),
  arm = factor(sample(c("a", "b", "c"), n, TRUE))
)
d$y <- with(d, rnorm(n / 50)[school] + x * rnorm(n / 50, 1, 0.3)[school] + rnorm(200)[rater] + rnorm(n))
saveRDS(lmer(as.formula(request$formula), d), request$file)
took <- system.time({
  m <- readRDS(request$file)
  again <- lmer(formula(m), model.frame(m))
})
write_json(took[["elapsed"]], paths[2], auto_unbox = TRUE, digits = NA)

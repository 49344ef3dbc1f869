# Times glmer's fit and a warm-started refit without each group.
suppressMessages({library(lme4); library(jsonlite)})
paths <- commandArgs(TRUE)
request <- read_json(paths[1], simplifyVector = TRUE)
data <- read.csv(request$file, stringsAsFactors = TRUE)
fit <- function(rows, ...) {
  suppressWarnings(glmer(as.formula(request$formula), rows, binomial, nAGQ = request$points, ...))
}
invisible(fit(data[1:300, ])) # the first call loads code
groups <- sort(unique(data[[request$level]]))
seconds <- system.time({
  model <- fit(data)
  precision <- solve(as.matrix(vcov(model)))
  cook <- sapply(groups, function(group) {
    refit <- fit(data[data[[request$level]] != group, ], start = getME(model, c("theta", "fixef")))
    move <- fixef(refit) - fixef(model)
    drop(move %*% precision %*% move)
  })
})[["elapsed"]]
write_json(list(seconds = seconds, cook = cook), paths[2], auto_unbox = TRUE, digits = NA)

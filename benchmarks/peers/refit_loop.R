# The mean time of a refit without one unit, over a sample of units, with each package's defaults.
suppressMessages({
  library(nlme); library(lme4); library(glmmTMB); library(ordinal); library(metafor); library(jsonlite)
})
paths <- commandArgs(TRUE)
request <- read_json(paths[1], simplifyVector = TRUE)
data <- read.csv(request$file, stringsAsFactors = TRUE)
units <- if (request$level == "row") seq_len(nrow(data)) else data[[request$level]]
call <- str2lang(request$call)
fit <- function(d) suppressMessages(suppressWarnings(eval(call)))
for (i in 1:2) invisible(fit(data)) # the first calls load and compile code
set.seed(1)
times <- c()
for (unit in head(sample(unique(units)), 20)) {
  rest <- data[units != unit, ]
  elapsed <- system.time(found <- try(fit(rest), silent = TRUE), gcFirst = FALSE)[["elapsed"]]
  if (!inherits(found, "try-error")) times <- c(times, elapsed)
  if (length(times) >= 3 && sum(times) > 2) break
}
write_json(mean(times), paths[2], auto_unbox = TRUE, digits = NA)

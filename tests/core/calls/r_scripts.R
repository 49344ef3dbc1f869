# Writes r_scripts.json: R's fit of each script. Run it in the folder pasted/.
suppressMessages({library(lme4); library(dplyr); library(haven)})
model <- "lmer(y ~ x + f + (1 | id), d)"
base <- function(lines, call = model) c("base.csv", paste0('d <- read.csv("base.csv")\n', lines, "\n", call))
codes <- function(arguments, call = "lmer(y ~ dose + (1 | g), d)", file = "codes.csv")
  c(file, sprintf('d <- read.csv("%s", %s)\n%s', file, arguments, call))
labelled <- function(lines, term = "dose")
  c("labelled.sav", sprintf('d <- haven::read_sav("labelled.sav")%s\nlmer(y ~ %s + (1 | g), d)', lines, term))
words <- function(line, call = "lmer(y ~ arm + dose + (1 | g), d)") c("words.csv", paste0("d <- ", line, "\n", call))
scripts <- list(
  codes('na.strings = "0"', file = "zero.csv"),
  codes("nrows = 48"),
  codes('colClasses = c(dose = "factor")'),
  codes('header = TRUE, sep = ",", stringsAsFactors = TRUE'),
  codes('skip = 4, col.names = c("g", "dose", "x", "y")'),
  words('read.csv("words.csv")'),
  words('read.csv("words.csv", na.strings = c("", "N/A", "0"))'),
  words('na.omit(read.csv("words.csv", na.strings = "NaN"))'),
  words('read.csv("words.csv", colClasses = c(NA, NA, "factor", NA))'),
  words('read.csv("words.csv", colClasses = c(dose = "factor"))', "lmer(y ~ as.numeric(dose) + (1 | g), d)"),
  words('read.csv("words.csv", colClasses = c(dose = "character"))', "lmer(y ~ as.numeric(dose) + (1 | g), d)"),
  words('readr::read_csv("words.csv", show_col_types = FALSE)'),
  c("two.xlsx", 'd <- readxl::read_excel("two.xlsx", sheet = 2)\nlmer(y ~ x + (1 | g), d)'),
  labelled(""), labelled("", "as_factor(dose)"), labelled("", "factor(dose)"),
  labelled(" %>% as_factor()"), labelled("\nd$dose <- as_factor(d$dose)"),
  c("spss_blank_string.sav", 'd <- read_sav("spss_blank_string.sav")\nlmer(y ~ arm + (1 | id), d)'),
  c("as_numeric_factor.rds", 'd <- readRDS("as_numeric_factor.rds")\nlmer(y ~ as.numeric(dose) + (1 | id), d)'),
  c("as_numeric_factor.rds", 'd <- readRDS("as_numeric_factor.rds")\nlmer(y ~ as.numeric(as.character(dose)) + (1 | id), d)'),
  c("visits.rds", 'd <- readRDS("visits.rds")\nlmer(y ~ as.numeric(vis) + (1 | id), d)'),
  c("visits.rds", 'd <- readRDS("visits.rds")\nlmer(y ~ as.numeric(vis) + (1 | id), droplevels(d))'),
  c("two.RData", 'load("two.RData")\nlmer(y ~ x + (1 | g), second)'),
  base("", 'lmer(y ~ ifelse(a > 1, "high", "low") + (1 | id), d)'),
  base("", 'lmer(y ~ ifelse(a > 2, NA, ifelse(x > 0, "10", "9")) + (1 | id), d)'),
  base("d$f <- factor(d$a)"),
  base('d$f <- factor(d$a)\nd$f <- relevel(d$f, ref = "2")\nd[["x"]] <- d$x - mean(d$x)'),
  base('k <- 2\nd$x <- d$x + k\nd$x <- d$x * k\nd[, "f"] <- with(d, x > t)'),
  base('d <- d %>% mutate(x = scale(x), f = ifelse(x > 0, "up", "down")) %>% filter(t < 4)'),
  base("d <- transform(subset(d, a != 2), f = ordered(t), a = factor(a))"),
  base('d$f <- as.character(d$a)\nd$f <- ifelse(d$f == "3", "2", d$f)'),
  base("d$f <- d$a > 1\nd$f <- as.numeric(d$f)"),
  base("e <- d[d$a > 1, ]\nd <- d[d$a == 1, ]", "lm(y ~ x, e)"),
  base("d$x <- d$x + 1\ne <- d[d$x > 0, ]", "lm(y ~ x, e)"),
  base("k <- -2\nd$f <- k^2 * d$t"),
  base("d$s <- as.character(d$a * 5)\nd$u <- d$s\nd$f <- as.numeric(d$u)"),
  base("d$s <- as.character(d$a * 5)\nd$f <- ifelse(d$x > 0, d$s, NA)", "lm(y ~ f, d)"),
  base("d$f <- factor(d$t^2)", "lm(y ~ poly(f, 2), d)"),
  base("d <- subset(d, t > 1)\nattach(d)", "lmer(y ~ x + (1 | id))"),
  base("d <- subset(d, t > 1)", "lm(d$y ~ d$x)")
)
fits <- lapply(scripts, function(script) {
  m <- suppressMessages(eval(parse(text = script[2]), new.env()))
  beta <- if (inherits(m, "lm")) coef(m) else fixef(m)
  list(file = script[1], script = script[2], n = nobs(m), loglik = c(logLik(m, REML = TRUE)), beta = unname(beta))
})
rows <- sapply(fits, jsonlite::toJSON, auto_unbox = TRUE, digits = 8)
writeLines(c("[", paste(rows, collapse = ",\n"), "]"), "../r_scripts.json")

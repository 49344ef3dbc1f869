# Writes data.csv and matrices.json: what lme4 and model.matrix make of each formula.
#     cd tests/core/design/reference && Rscript generate.R
# A column is stored as its product with cos(row^2), which changes if any entry does.
suppressMessages({library(lme4); library(splines); library(jsonlite)})
set.seed(1)
n <- 144
pick <- function(...) sample(c(...), n, replace = TRUE)
d <- data.frame(
  y = round(rnorm(n), 3), x = round(runif(n, 0.05, 0.95), 3), z = round(rnorm(n), 3),
  k = pick(1:4, 10), a = pick("lo", "Mid", "hi"), b = pick("F", "M"), c = pick("u", "v"),
  flag = pick(TRUE, FALSE), g = pick(paste0("g", 1:6)), h = pick(1:3), i = pick("p", "q"),
  log.dose = round(rexp(n), 3), `my score` = round(rnorm(n), 3), gap = round(rnorm(n), 3),
  check.names = FALSE
)
d$gap[c(3, 50, 51)] <- NA
d$a <- factor(d$a, c("hi", "lo", "Mid"))  # as an English locale sorts them
write.csv(d, "data.csv", row.names = FALSE, quote = FALSE)

chosen <- c(
  "1", "x", "0 + x", "x - 1", "-1 + x", "x + 0 + 1", "x - 0", "a", "0 + a", "0 + x + a + b",
  "a * b", "a:b", "0 + a:b", "a + a:b", "b + a:b", "a / b", "a / b / c", "a / (b + x)",
  "(a + b) / x", "b %in% a", "a + x %in% a", "a * b * c", "a * b * c - a:b:c", "a * b - a",
  "(a + b + x)^2", "(a + b + x + z)^3 - a:b", "x:a", "x * a", "0 + x:a", "x:z + z:x + x",
  "z:a + x:b + a", "x + x + x", "(x + z) * (a + b)", "(x + z):(a + b)", "x - z", "flag", "0 + flag",
  "flag * x", "log.dose", "`my score` * b", "I(`my score`^2)", "gap", "x + gap - gap",
  "I(x^2) + I(k^2)", "I(x**2)", "I(-x^2)", "I(2^-x)", "I(2^x^2)", "I(x - z - 1)", "I(x/z/2)",
  "I(x*z + 1e-3)", "I((x + 1)*100000)", "I(x/0.0001)", "I(k%%3) + I(k%/%3)", "I(x > 0.5)",
  "I(x > 0.2 & z <= 0)", "I(x < 0.2 | !flag)", "I(gap > 0 | x > 0)", "I(a == 'hi')",
  "I(a != \"lo\") * x", "I(k %in% c(1, 10))", "I(k %in% 2:4)", "I(a %in% c('hi', 'lo'))",
  "log(x) + log(k, 2) + log(log.dose, base = 10)", "log2(x) + log10(k) + log1p(x)",
  "sqrt(x) + exp(z) + abs(z)", "sin(2*pi*x) + cos(2*pi*x)", "asin(sqrt(x)) + qlogis(x)",
  "floor(z) + round(z, 1)", "ceiling(z) + round(10*x)", "pmin(x, 0.5) + pmax(z, 0)",
  "ifelse(z > 0, x, 1)", "is.na(gap)", "as.numeric(flag)", "as.numeric(b == 'M')",
  "scale(x)", "scale(gap)", "scale(x) + gap", "scale(x, scale = FALSE)", "scale(x, center = FALSE)",
  "scale(x, 1, 2) + (scale(x, TRUE, 3) | g)", "scale(log(x)) * b", "I(x - mean(x))", "I(x/sd(x))",
  "I(z - median(z)) + I((k - min(k))/max(k))", "I(gap - mean(gap, na.rm = TRUE))",
  "I(x - ave(x, g)) + ave(x, g)", "poly(x, 1)", "poly(x, 3)", "poly(x, 2) * b", "poly(x, 2) + gap",
  "poly(x, degree = 2, raw = TRUE)", "poly(x, 2):poly(z, 2)", "ns(x, 1)", "ns(x, 2)", "ns(z, 4)",
  "ns(gap, df = 3) * b", "ns(x, knots = c(0.6, 0.3))", "bs(x)", "bs(z, 5)",
  "bs(x, knots = 0.5, degree = 1)", "bs(x, df = 4, degree = 2)", "factor(k)", "as.factor(h) * x",
  "factor(k, levels = c(10, 1, 2, 3, 4))", "factor(a, c('lo', 'hi'))", "factor(z > 0)",
  "relevel(a, ref = 'lo')", "relevel(factor(k), 2)", "relevel(factor(k), '10')",
  "x + offset(z)", "offset(log(k)) + x + offset(z)", "x + I(2*x) + z", "a + I(a == 'hi') + x",
  "x + (1 | g)", "(1 | g)", "0 + (1 | g)", "(1 | g) + x - 1", "x + (x | g)", "(1 + x + z | g)",
  "(0 + x | g)", "(x - 1 | g)", "(1 | g) + (0 + x | g)", "(x + z || g)", "(0 + x + z || g)",
  "(x * z || g)", "(a | g)", "(0 + a | g)", "(b || g)", "(x:b | g)", "(poly(x, 2) | g)",
  "(log(x) + I(z^2) | g)", "(1 | g/h)", "(x | g/h)", "(1 | g/h/i)", "(1 | g:h)", "(x || g/h)",
  "(1 | h) + (1 | g)", "(1 | h) + (x | g) + (1 | i)", "(gap | g)", "(1 | factor(h))"
)

variables <- c("a", "b", "c", "x", "z", "flag", "factor(h)", "poly(x, 2)")
random_terms <- function(depth) {
  if (depth == 0 || runif(1) < 0.2) return(sample(variables, 1))
  operator <- sample(c(" + ", " * ", ":", " / ", " %in% "), 1, prob = c(5, 3, 3, 2, 1))
  text <- paste0(random_terms(depth - 1), operator, random_terms(depth - 1))
  if (runif(1) < 0.5) paste0("(", text, ")") else text
}
drawn <- replicate(200, paste0(
  sample(c("", "", "0 + "), 1), random_terms(3), sample(c("", paste(" -", random_terms(1))), 1)
))

fingerprint <- function(m, rows) as.list(setNames(drop(cos(rows^2) %*% m), colnames(m)))
describe <- function(right) {
  formula <- as.formula(paste("y ~", right))
  if (startsWith(right, "I(")) {  # lme4 would take a logical | for a random term
    subbars <- nobars <- identity
    findbars <- function(formula) list()
  }
  frame <- model.frame(subbars(formula), d, drop.unused.levels = TRUE)
  rows <- as.integer(rownames(frame))
  x <- model.matrix(nobars(formula), frame)
  if (ncol(x) > 40) return(NULL)
  if (ncol(x)) x <- x[, sort(with(qr(x), pivot[seq_len(rank)])), drop = FALSE]
  random <- lapply(findbars(formula), function(bar) {
    effects <- model.matrix(as.formula(call("~", bar[[2]])), frame)
    group <- eval(bar[[3]], lapply(d[rows, ], factor))
    list(groups = nlevels(droplevels(group)), z = fingerprint(effects, rows))
  })
  offset <- model.offset(frame)
  list(formula = paste("y ~", right), dropped = I(setdiff(seq_len(n), rows)),
       x = fingerprint(x, rows), random = random,
       offset = if (is.null(offset)) 0 else sum(cos(rows^2) * offset))
}
cases <- Filter(Negate(is.null), lapply(unique(c(chosen, drawn)), describe))
lines <- sapply(cases, toJSON, auto_unbox = TRUE, digits = I(12))
writeLines(c("[", paste(lines, collapse = ",\n"), "]"), "matrices.json")

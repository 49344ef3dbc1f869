# The tests of nlme, metafor (4.0 or later) and mmrm, on all data and without some units.
# Run from the repository's root. It writes packages_tests.json and packages_tests.rds beside itself.
suppressMessages({library(nlme); library(metafor); library(mmrm)})
here <- "tests/core/inference/reference/packages_tests"
read <- function(name) {
  path <- file.path(c("tests/data", "influence_core/examples/data"), paste0(name, ".csv"))
  d <- read.csv(path[file.exists(path)][1], stringsAsFactors = TRUE)
  if (name == "Milk5") d$Time <- factor(d$Time)
  d
}
case <- function(file, call, level, units, df = NULL) list(file = file, call = call, level = level, units = units, df = df)
cases <- list(
  case("RatPupWeight", "lme(weight ~ Treatment + sex + Lsize, random = ~ 1 | Litter, data = d)", "Litter", c("9", "15", "21"), "containment"),
  case("Oats", "lme(yield ~ Variety + nitro, random = ~ 1 | Block/Variety, data = d)", "Block", c("V", "I", "VI"), "containment"),
  case("Oats", "lme(yield ~ 0 + Variety + nitro, random = ~ 1 | Block/Variety, data = d, method = 'ML')", "row", c("3", "70"), "containment"),
  # The last term varies within one cow alone, so that without it the term belongs to the outer level.
  case("Milk5", "lme(protein ~ Diet + I(Cow == 'L10' | Cow == 'B01' & Time == 1), random = ~ 1 | Cow, data = d)", "Cow", c("B01", "B02"), "containment"),
  case("Orthodont", "gls(distance ~ age + Sex, correlation = corAR1(form = ~ 1 | Subject), data = d, method = 'ML')", "Subject", c("M09", "F03"), "containment"),
  case("bcg", "rma(yi, vi, mods = ~ ablat, test = 'knha', measure = 'RR', data = d)", "trial", c("5", "13", "2")),
  case("bcg", "rma(yi, vi, mods = ~ alloc, test = 'knha', method = 'EE', data = d)", "row", c("5", "8")),
  case("konstantopoulos2011", "rma.mv(yi, vi, mods = ~ year, random = ~ 1 | district/school, test = 't', data = d)", "district", c("108", "91", "11")),
  case("konstantopoulos2011", "rma.mv(yi, vi, mods = ~ year, random = ~ 1 | district/school, test = 'knha', data = d)", "district", c("108", "11")),
  case("konstantopoulos2011", "rma.mv(yi, vi, mods = ~ year + I(district > 60), random = ~ 1 | district/school, dfs = 'contain', data = d)", "district", c("108", "644")),
  case("Milk5", "mmrm(protein ~ Diet + factor(Time) + us(Time | Cow), data = d, method = 'Kenward-Roger', vcov = 'Kenward-Roger-Linear')", "Cow", c("B01", "L03"))
)
for (kind in c("us(Time", "ar1(Time", "ar1h(Time", "cs(Time", "csh(Time", "sp_exp(Time"))
  cases <- c(cases, list(case("Milk5", sprintf("mmrm(protein ~ Diet + factor(Time) + %s | Cow), data = d, method = 'Kenward-Roger')", kind), "Cow", "B01")))
for (fixed in c("Diet + factor(Time)", "0 + factor(Time) + Diet"))
  cases <- c(cases, list(case("Milk5", sprintf("mmrm(protein ~ %s + ar1(Time | Cow), data = d, method = 'Between-Within')", fixed), "Cow", c("B01", "L03"))))
tests <- function(m) {
  if (inherits(m, "rma")) {
    terms <- if (length(all.vars(m$formula.mods)) == 1) setNames(list(m$QMp), all.vars(m$formula.mods))
    return(list(std_error = m$se, df = rep_len(unname(m$ddf), m$p), p_value = m$pval, terms = terms))
  }
  table <- coef(summary(m))
  if (inherits(m, "mmrm")) {
    terms <- list(Diet = df_md(m, diag(nrow(table))[grep("Diet", rownames(table)), ])$p_val)
    df <- table[, "df"]
  } else {
    f <- anova(m, type = "marginal")
    terms <- as.list(setNames(f$`p-value`, rownames(f))[intersect(rownames(f), names(m$contrasts))])
    if (!attr(terms(m), "intercept")) terms <- NULL
    df <- if (inherits(m, "gls")) rep(m$dims$N - m$dims$p, nrow(table)) else table[, "DF"]
  }
  list(std_error = unname(table[, 2]), df = unname(df), p_value = unname(table[, ncol(table)]), terms = terms)
}
fit <- function(k, d) {
  if (grepl("sp_exp", k$call)) d$Time <- as.numeric(as.character(d$Time))
  suppressWarnings(eval(str2lang(k$call), list(d = d), globalenv()))
}
found <- lapply(cases, function(k) {
  d <- read(k$file)
  unit <- if (k$level == "row") seq_len(nrow(d)) else d[[k$level]]
  without <- function(u) tests(fit(k, droplevels(d[unit != u, ])))
  c(k[c("file", "call", "level", "df")], list(full = tests(fit(k, d)), deleted = sapply(k$units, without, simplify = FALSE)))
})
jsonlite::write_json(found, paste0(here, ".json"), auto_unbox = TRUE, digits = 8, null = "null", pretty = TRUE)
saved <- lapply(c(case1 = 2, case5 = 6, case7 = 8, case8 = 9, case9 = 10), function(i) {
  d <<- read(cases[[i]]$file)
  suppressWarnings(eval(str2lang(cases[[i]]$call), globalenv()))
})
saveRDS(saved, paste0(here, ".rds"), compress = "xz")

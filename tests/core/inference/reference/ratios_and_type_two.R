# Likelihood ratios and type II tests, on all data and without three units. From this folder:
#   Rscript ratios_and_type_two.R
suppressMessages({library(lme4); library(nlme); library(glmmTMB); library(ordinal)})
ratio <- function(file, level, formula, against, flags = NULL) list(file = file, level = level, formula = formula, by = "anova", flags = c("--against", against, flags))
second <- function(file, level, formula, term, by, flags = NULL) list(file = file, level = level, formula = formula, by = by, flags = c("--term", term, "--anova", "II", flags))
pups <- "lmer(weight ~ Treatment * sex + Lsize + (1 | Litter), data = d)"
cases <- list(
  ratio("ChickWeight", "Chick", "lmer(weight ~ Time * factor(Diet) + (Time | Chick), data = d)", "lmer(weight ~ Time + factor(Diet) + (Time | Chick), data = d)"),
  ratio("Orthodont", "Subject", "lmer(distance ~ age * Sex + (age | Subject), data = d)", "lmer(distance ~ age * Sex + (1 | Subject), data = d)"),
  ratio("cbpp", "herd", "glmer(cbind(incidence, size - incidence) ~ factor(period) + (1 | herd), data = d, family = binomial)", "glmer(cbind(incidence, size - incidence) ~ 1 + (1 | herd), data = d, family = binomial)"),
  ratio("Machines", "Worker", "lmer(score ~ Machine + (Machine | Worker), data = d)", "lmer(score ~ Machine + (1 | Worker/Machine), data = d)"),
  ratio("Orthodont", "Subject", "lme(distance ~ age, random = ~ 1 | Subject, weights = varIdent(form = ~ 1 | Sex), data = d, method = 'ML')", "lme(distance ~ age, random = ~ 1 | Subject, data = d, method = 'ML')"),
  ratio("Orthodont", "Subject", "gls(distance ~ age, correlation = corCompSymm(form = ~ 1 | Subject), data = d, method = 'ML')", "gls(distance ~ age, data = d, method = 'ML')"),
  ratio("wine", "judge", "clmm(factor(rating) ~ temp + contact + (1 | judge), data = d)", "clmm(factor(rating) ~ temp + (1 | judge), data = d)"),
  second("RatPupWeight", "Litter", pups, "Treatment", "car", c("--df", "wald")),
  second("RatPupWeight", "Litter", pups, "Treatment", "lmerTest"),
  second("RatPupWeight", "Litter", pups, "Treatment", "car F", c("--df", "kenward_roger")),
  second("RatPupWeight", "Litter", "lm(weight ~ Treatment * sex * Lsize, data = d)", "Treatment:sex", "car F"),
  second("epilepsy", "patient", "glmmTMB(seizures ~ treated * log(baseline) + (1 | patient), data = d, family = poisson)", "treated", "car"))

tight <- function(call) sub("^glmer\\(", "glmer(control = glmerControl('bobyqa', tolPwrss = 1e-11), ", call)
fit <- function(call, d) suppressMessages(suppressWarnings(eval(str2lang(tight(call)))))
p_value <- function(k, d) {
  m <- fit(k$formula, d); asked <- k$flags[2]
  ml <- function(x) logLik(if (inherits(x, "lmerMod")) refitML(x) else x)
  switch(k$by,
    anova = { a <- ml(m); b <- ml(fit(asked, d)); pchisq(2 * c(a - b), attr(a, "df") - attr(b, "df"), lower.tail = FALSE) },
    car = car::Anova(m, type = 2)[asked, "Pr(>Chisq)"],
    `car F` = car::Anova(m, type = 2, test.statistic = "F")[asked, "Pr(>F)"],
    lmerTest = anova(fit(paste0("lmerTest::", k$formula), d), type = 2)[asked, "Pr(>F)"])
}
set.seed(1)
found <- lapply(cases, function(k) {
  d <- read.csv(Filter(file.exists, paste0(c("../../../data/", "../../../../influence_core/examples/data/"), k$file, ".csv"))[1])
  units <- sample(unique(as.character(d[[k$level]])), 3)
  c(k, list(full = p_value(k, d), deleted = sapply(units, function(u) p_value(k, d[d[[k$level]] != u, ]), simplify = FALSE)))
})
jsonlite::write_json(found, "ratios_and_type_two.json", auto_unbox = TRUE, digits = 10, pretty = TRUE)

d <- read.csv("../../../data/Orthodont.csv")
m1 <- lmer(distance ~ age * Sex + (age | Subject), data = d)
m0 <- lmer(distance ~ age * Sex + (1 | Subject), data = d)
save(m0, m1, file = "two_models.RData", compress = "xz")

# Writes the saved models in this folder, and R's own results for them, from simulated data.
# Run it here: Rscript generate.R. It needs lme4, glmmTMB, ordinal, metafor, afex and geepack.
suppressMessages({
  library(lme4); library(nlme); library(glmmTMB); library(ordinal); library(metafor); library(MASS)
})

# A model carries functions of its package, which are not ours to distribute.
strip <- function(x) {
  if (is.function(x) || typeof(x) == "externalptr") return(NULL)
  if (typeof(x) == "environment") {
    kept <- c("X", ".->X", "family", ".->family", "data", "last.par.best")
    return(list2env(lapply(mget(intersect(kept, names(x)), x), strip), parent = emptyenv()))
  }
  if (is.null(x) || is.symbol(x)) return(x)
  given <- attributes(x)
  if (typeof(x) %in% c("list", "language")) {
    attributes(x) <- if (is.list(x)) NULL else list()
    for (i in seq_along(x)) if (!identical(x[[i]], quote(expr = ))) x[i] <- list(strip(x[[i]]))
    if (is.list(x)) attributes(x) <- given
  }
  for (name in setdiff(names(given), "row.names")) {
    attr(x, name) <- if (name == ".Environment") globalenv() else strip(given[[name]])
  }
  x
}
write <- function(x, file) saveRDS(strip(x), file, compress = "xz")

set.seed(1)
n <- 60
d <- data.frame(
  id = factor(rep(sprintf("p%02d", 1:12), each = 5)), t = rep(0:4, 12), x = round(rnorm(n), 2),
  arm = factor(sample(c("low", "high", "control"), n, TRUE), c("low", "high", "control")),
  word = sample(c("b", "c", "a"), n, TRUE), w = round(runif(n, 0.5, 2), 1),
  clinic = rep(c("north", "south", "east"), each = 20)
)
u <- rnorm(12)[d$id]
d$y <- round(8 + u + d$x + rnorm(n), 2)
d$hits <- rbinom(n, 8, plogis(u + 0.3 * d$x))
d$count <- rnbinom(n, mu = exp(1.5 + 0.5 * u), size = 3)
d$grade <- cut(d$y + rnorm(n), c(-Inf, 7, 8.5, Inf), c("poor", "fair", "good"), ordered_result = TRUE)
d$gaps <- replace(d$x, c(3, 17), NA)
d$visit <- factor(d$t, 4:0)
d$moment <- as.POSIXct("2020-01-01", tz = "UTC") + 86400 * d$t
studies <- data.frame(
  author = paste("Team", LETTERS[1:12]), yi = replace(round(rnorm(12, 0.3, 0.5), 2), 4, NA),
  vi = round(runif(12, 0.02, 0.1), 3), design = rep(c("trial", "cohort", "survey"), 4),
  lab = rep(1:4, each = 3)
)
summing <- function(fit) {
  before <- options(contrasts = c("contr.sum", "contr.poly"))
  on.exit(options(before))
  fit
}
knots <- 2
tight <- clmm.control(method = "ucminf", grtol = 1e-9) # the default stops 0.01 SE short

# Each is refitted without some units. Terms that depend on all rows are left to `others`.
deleting <- alist(
  transformed = lmer(log(y) ~ gaps * arm + I(t^2) + (1 | id), d, weights = w, subset = t > 0),
  summed = summing(lmer(y ~ arm + word + (1 | id), d, REML = FALSE)),
  sas = lmer(y ~ arm + (1 | id), d, contrasts = list(arm = "contr.SAS")),
  trials = glmer(cbind(hits, 8 - hits) ~ x + (1 | id), d, binomial),
  counts = glmmTMB(count ~ x + (1 | id), d, nbinom2, offset = log(w)),
  serial = lme(y ~ gaps + arm, d, ~ 1 | id, corAR1(form = ~ t | id), na.action = na.omit),
  summed_text = summing(lme(y ~ word + x, d, ~ 1 | id)),
  marginal = gls(y ~ x + visit, d, corCompSymm(form = ~ 1 | id)),
  graded = clmm(grade ~ x + (1 | id), data = d, control = tight)
)
others <- alist(
  basis = lmer(y ~ splines::ns(t, df = knots) + poly(x, 2) + scale(w) + (1 | id), d),
  picked = lmer(d[, "y"] ~ d$x + (1 | id), d),
  dotted = lmer(y ~ . - id + (1 | id), d[c("y", "x", "id")]),
  timed = lme(y ~ moment, d, ~ 1 | id),
  afex = afex::mixed(y ~ arm + (1 | id), d, method = "LRT", progress = FALSE),
  unweighted = lm(y ~ x, d, weights = replace(w, 1:2, 0)),
  overdispersed = glm.nb(count ~ x, d),
  meta = rma(yi, vi, mods = ~design, data = studies, slab = author),
  meta_summed = summing(rma(yi, vi, mods = ~design, data = studies)),
  knapp = rma(yi, vi, data = studies, test = "knha"),
  multilevel = rma.mv(yi, vi, random = ~ 1 | lab / author, data = studies)
)
fitted <- function(call, data = d) suppressWarnings(suppressMessages(eval(call, list(d = data))))
estimates <- function(m) {
  if (inherits(m, "mixed")) m <- m$full_model
  if (inherits(m, "glmmTMB")) return(fixef(m)$cond)
  if (inherits(m, "clmm")) return(m$beta)
  if (inherits(m, c("merMod", "lme"))) return(fixef(m))
  setNames(coef(m), sub("intrcpt", "(Intercept)", names(coef(m))))
}
models <- lapply(c(deleting, others), fitted)
expected <- lapply(models, function(m) list(beta = as.list(estimates(m))))
for (name in names(deleting)) for (unit in c("p01", "p07")) {
  without <- fitted(deleting[[name]], droplevels(d[d$id != unit, ]))
  expected[[name]]$deleted[[unit]] <- as.list(estimates(without))
}
expected$meta$deleted$`Team B` <- as.list(estimates(update(models$meta, data = studies[-2, ])))
jsonlite::write_json(expected, "expected.json", auto_unbox = TRUE, digits = 8, pretty = TRUE)

# `before` has the columns of d and other values, and must not be taken for it.
within_function <- function(response) lmer(reformulate(c("x", "(1 | id)"), response), d)
workspace <- c(
  list(before = transform(d, y = rev(y)), d = d, studies = studies), models,
  list(outcomes = list(y = within_function("y"), within_function("count")))
)
workspace$marginal$call$data <- quote(gone)
save(list = names(workspace), envir = list2env(strip(workspace)), file = "workspace.RData", compress = "xz")
write(models$transformed, "lmer.rds")
write(models$marginal, "gls.rds")
write.csv(d, "data.csv", row.names = FALSE)

stopped <- lmerControl(optimizer = "Nelder_Mead", optCtrl = list(maxfun = 2), calc.derivs = FALSE)
write(lapply(FUN = fitted, alist(
  stopped = lmer(y ~ x + (t | id), d, control = stopped),
  rough = glmer(cbind(hits, 8 - hits) ~ x + (1 | id), d, binomial, nAGQ = 0),
  robust = rlm(y ~ x, d),
  gee = geepack::geeglm(y ~ x, data = d, id = id, corstr = "exchangeable"),
  moments = rma(yi, vi, data = studies, method = "DL"),
  theta = glm(count ~ x, negative.binomial(10), d),
  strata = aov(y ~ x + Error(id), d),
  fixed_sigma = lme(y ~ x, d, ~ 1 | id, control = lmeControl(sigma = 1)),
  frameless = lm(y ~ x, d, weights = w, model = FALSE),
  differences = lmer(y ~ arm + (1 | id), d, contrasts = list(arm = "contr.sdif")),
  zeros = glmmTMB(count ~ x, d, poisson, dispformula = ~ offset(w))
)), "others.rds")

# These need lme4 2.0 and mmrm, and go in a file of their own.
if (packageVersion("lme4") >= "2.0") {
  options(lme4.doublevert.default = "diag_special")
  recent <- lapply(FUN = fitted, alist(
    scaled = lmer(y ~ x + t + (1 | id), d, control = lmerControl(autoscale = TRUE)),
    diagonal = lmer(y ~ x + (arm || id), d),
    visits = mmrm::mmrm(y ~ x, d, covariance = mmrm::cov_struct("ar1", "visit", "id"))
  ))
  write(list(models = recent, beta = as.data.frame(sapply(recent, \(m) estimates(m)[1:2]))), "recent.rds")
}

# A model whose term, environment and pending code would each leave a file behind if they were run.
private <- new.env(parent = globalenv())
private$address <- "12 Private Lane"
private$marked <- function(x) { file.create("ran"); x / 2 }
environment(private$marked) <- globalenv()
delayedAssign("pending", file.create("ran"), globalenv(), private)
m <- strip(lmer(as.formula("y ~ marked(x) + (1 | id)", private), d))
attr(attr(m@frame, "formula"), ".Environment") <- private
unlink("ran")
saveRDS(list(m = m, d = d), "environment.rds", compress = "xz")

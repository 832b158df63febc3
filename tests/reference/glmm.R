# Writes glmm.json, the expectations of tests/mle/random_effects/test_against_r.py.
# Run from the project's root: Rscript tests/reference/glmm.R
suppressMessages({library(metafor); library(lme4); library(glmmTMB); library(jsonlite)})

wide <- function(name) read.csv(file.path("hetmix/studies/data", paste0(name, ".csv")))

long <- function(name) {
  d <- wide(name)
  treat <- rep(1:0, each = nrow(d))
  cbind(rbind(d, d)[-(1:5)], data.frame(
    study = factor(rep(seq_len(nrow(d)), 2)), treat = treat, half = treat - 0.5,
    y = c(d[[2]], d[[4]]), n = c(d[[3]], d[[5]])
  ))
}

cases <- list()
record <- function(peer, data, options, ...) {
  cases[[length(cases) + 1]] <<- list(peer = peer, data = data, options = options, expected = list(...))
}

model <- function(kernel, terms) {
  as.formula(paste(if (kernel == "poisson") "y ~ offset(log(n)) +" else "cbind(y, n - y) ~", terms))
}

on_effect <- function(estimate, covariance) {
  chosen <- grep("^treat", names(estimate))
  list(estimate = I(unname(estimate[chosen])), se = I(unname(sqrt(diag(as.matrix(covariance)))[chosen])))
}

# lme4's default inner tolerance, 1e-7, leaves enough noise in the deviance to spoil its standard errors.
tight <- glmerControl(tolPwrss = 1e-13, optimizer = "bobyqa", optCtrl = list(rhoend = 1e-9, maxfun = 1e5))

by_lme4 <- function(data, kernel, terms, options, nodes = 1) {
  fit <- glmer(model(kernel, terms), long(data), kernel, nAGQ = nodes, control = tight)
  parts <- as.data.frame(VarCorr(fit))
  variance <- function(names) sum(parts$vcov[parts$var1 %in% names & is.na(parts$var2)])
  wald <- on_effect(fixef(fit), vcov(fit))
  # With more than one node, lme4 measures the log-likelihood from that of the saturated model.
  arms <- long(data)
  saturated <- if (kernel == "poisson") dpois(arms$y, arms$y, TRUE) else dbinom(arms$y, arms$n, arms$y / arms$n, TRUE)
  record("lme4", data, c(list(kernel = kernel, quadrature = nodes), options),
    loglik = as.numeric(logLik(fit)) + (nodes > 1) * sum(saturated), estimate = wald$estimate, se = wald$se,
    tau2 = variance(c("treat", "half")), baseline_variance = variance("(Intercept)"),
    correlation = parts$sdcor[!is.na(parts$var2)][1]
  )
}

for (kernel in c("poisson", "binomial")) {
  for (data in c("bibliotherapy", "respiratory")) {
    by_lme4(data, kernel, "treat + (1 | study)", list(effect = "common"))
    by_lme4(data, kernel, "treat + (1 | study)", list(effect = "common"), nodes = 5)
    by_lme4(data, kernel, "treat + (1 | study) + (0 + treat | study)", NULL)
  }
  by_lme4("caesarean", kernel, "treat + (1 | study) + (0 + half | study)", list(coding = "centred"))
  by_lme4("caesarean", kernel, "treat + (treat | study)", list(baseline = "correlated"))
}
by_lme4("caesarean", "binomial", "treat + (half | study)", list(baseline = "correlated", coding = "centred"))
by_lme4("cholesterol", "poisson", "treat + (1 | study) + (0 + treat | study)", NULL)
by_lme4(
  "smoking", "binomial", "treat + treat:patch + treat:high_support + (1 | study) + (0 + treat | study)",
  list(formula = "patch + high_support")
)

by_glmmtmb <- function(data, kernel, terms, options) {
  fit <- glmmTMB(model(kernel, terms), long(data), family = kernel)
  wald <- on_effect(fixef(fit)$cond, vcov(fit)$cond)
  common <- list(loglik = as.numeric(logLik(fit)), estimate = wald$estimate, se = wald$se)
  if (kernel == "betabinomial") {
    do.call(record, c(list("glmmTMB", data, options, correlation = 1 / (1 + sigma(fit))), common))
  } else {
    tau2 <- tail(unlist(lapply(VarCorr(fit)$cond, diag)), 1)
    do.call(record, c(list("glmmTMB", data, c(list(kernel = kernel, quadrature = 1), options), tau2 = tau2), common))
  }
}

for (kernel in c("poisson", "binomial")) {
  by_glmmtmb("bibliotherapy", kernel, "treat + (1 | study) + (0 + treat | study)", NULL)
}
by_glmmtmb("respiratory", "binomial", "study + treat + (0 + treat | study)", list(baseline = "fixed"))
by_glmmtmb(
  "smoking", "binomial", "study + treat + treat:patch + (0 + half | study)",
  list(baseline = "fixed", coding = "centred", formula = "patch")
)
for (data in c("bibliotherapy", "respiratory", "caesarean")) by_glmmtmb(data, "betabinomial", "treat", list(kernel = "beta"))
by_glmmtmb("smoking", "betabinomial", "treat + treat:patch", list(kernel = "beta", formula = "patch"))

by_metafor <- function(data, options, measure = "OR", ...) {
  d <- wide(data)
  arms <- setNames(d[2:5], if (measure == "OR") c("ai", "n1i", "ci", "n2i") else c("x1i", "t1i", "x2i", "t2i"))
  fit <- do.call(rma.glmm, c(list(measure = measure, drop00 = FALSE, add = 0, ...), arms))
  record("metafor", data, options, estimate = I(c(fit$beta)), tau2 = fit$tau2)
}

by_metafor("respiratory", list(kernel = "binomial", baseline = "fixed", coding = "centred"), model = "UM.FS", nAGQ = 15)
by_metafor("respiratory", list(kernel = "binomial", baseline = "fixed"), model = "UM.FS", coding = 1, nAGQ = 15)
by_metafor("respiratory", list(kernel = "binomial", baseline = "fixed", effect = "common"), method = "EE")
by_metafor("respiratory", list(kernel = "binomial", coding = "centred", quadrature = 1), model = "UM.RS", nAGQ = 1)
by_metafor("cholesterol", list(kernel = "profile"), measure = "IRR", model = "CM.EL", nAGQ = 15)
by_metafor("respiratory", list(kernel = "hypergeometric"), model = "CM.EL")
by_metafor("lidocaine", list(kernel = "hypergeometric", effect = "common"), model = "CM.EL", method = "EE")

hrt <- wide("hrt")
normal <- rma(log(hrt$odds_ratio), sei = log(hrt$ci_upper / hrt$ci_lower) / 3.92, method = "ML", control = list(threshold = 1e-10))
limits <- confint(normal, type = "PL", control = list(tol = 1e-10))$random["tau^2", 2:3]
record("metafor", "hrt", list(kernel = "normal"),
  loglik = as.numeric(logLik(normal)), estimate = I(c(normal$beta)), tau2 = normal$tau2, tau2_limits = unname(limits)
)

versions <- sapply(c("metafor", "lme4", "glmmTMB"), function(name) as.character(packageVersion(name)), simplify = FALSE)
lines <- sapply(cases, toJSON, auto_unbox = TRUE, digits = 7, na = "null")
writeLines(
  c(paste0('{"versions": ', toJSON(versions, auto_unbox = TRUE), ', "cases": ['), paste(lines, collapse = ",\n"), "]}"),
  "tests/reference/glmm.json"
)

# Times one peer on the data sets of a CSV file. Called by speed.py and posterior_speed.py:
#   Rscript speed_peers.R TASK IN.csv OUT.csv
# Each task returns the log-likelihoods that it reached, with all constants, in the order that speed.py expects.

arguments <- commandArgs(TRUE)
task <- arguments[1]
set.seed(1)

by_arm <- function(d) {
  data.frame(
    study = factor(rep(seq_len(nrow(d)), 2)), treat = rep(1:0, each = nrow(d)),
    y = c(d$events_treat, d$events_control), n = c(d$n_treat, d$n_control)
  )
}

flexmix_fit <- function(arms, family, components, common) {
  offset <- if (family == "poisson") log(arms$n)
  response <- if (family == "poisson") "y" else "cbind(y, n - y)"
  model <- if (common) FLXMRglmfix(fixed = ~treat, family = family, offset = offset) else FLXMRglm(family = family, offset = offset)
  formula <- as.formula(paste(response, if (common) "~ 1 | study" else "~ treat | study"))
  fit <- try(suppressWarnings(stepFlexmix(formula, data = arms, model = model, k = components, nrep = 10, verbose = FALSE)), silent = TRUE)
  if (inherits(fit, "try-error")) NA else fit@logLik
}

glmm_fit <- function(d, model) {
  rma.glmm(measure = "OR", ai = events_treat, n1i = n_treat, ci = events_control, n2i = n_control, data = d, model = model)
}

tasks <- list(
  holling = list("flexmix", function(d) {
    arms <- by_arm(d)
    unlist(lapply(c("poisson", "binomial"), function(family) {
      c(sapply(1:3, function(s) flexmix_fit(arms, family, s, FALSE)), sapply(2:3, function(s) flexmix_fit(arms, family, s, TRUE)))
    }))
  }),
  mixture = list("flexmix", function(d) flexmix_fit(by_arm(d), d$kernel[1], d$components[1], FALSE)),
  fixed = list("metafor", function(d) with(glmm_fit(d, "UM.FS"), c(beta, tau2))),
  conditional = list("metafor", function(d) with(glmm_fit(d, "CM.EL"), c(beta, tau2))),
  laplace = list("lme4", function(d) {
    as.numeric(logLik(glmer(cbind(y, n - y) ~ treat + (1 | study) + (0 + treat | study), by_arm(d), binomial)))
  }),
  selmodel = list("metafor", function(d) {
    as.numeric(logLik(selmodel(rma(d$estimate, d$variance, method = "ML"), "stepfun", steps = 0.025)))
  }),
  npmle = list("mixsqp", function(d) {
    grid <- seq(min(d$estimate), max(d$estimate), length.out = 300)
    density <- dnorm(outer(d$estimate, grid, "-"), sd = sqrt(d$variance))
    sum(log(density %*% mixsqp(density, control = list(verbose = FALSE))$x))
  })
)

suppressMessages(library(tasks[[task]][[1]], character.only = TRUE))
run <- function(d) suppressMessages(suppressWarnings(tasks[[task]][[2]](d)))
sets <- split(read.csv(arguments[2]), ~set)
# Loading and byte-compiling are not timed. The slow tasks warm up on a few rows.
invisible(try(run(head(sets[[1]], if (task == "npmle") 500 else 8)), silent = TRUE))
rows <- lapply(sets, function(d) {
  seconds <- system.time(values <- run(d))
  data.frame(set = d$set[1], seconds = seconds[["user.self"]] + seconds[["sys.self"]], value = values)
})
write.csv(do.call(rbind, rows), arguments[3], row.names = FALSE)

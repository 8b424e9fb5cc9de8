# brms's functions on a refined default fit, against a long plain run. For each function it prints
# the largest difference in units of the two runs' joint Monte Carlo error.
#
#     Rscript benchmarks/refined.R

source(system2("zerovar", "r-file", stdout = TRUE))
suppressMessages(library(brms))
data <- as.data.frame(nlme::Orthodont)
data$Subject <- factor(data$Subject, ordered = FALSE)
fit <- brm(distance ~ age + Sex + (age | Subject), data, seed = 1, refresh = 0, silent = 2)
refined <- zerovar_refine(fit, cores = 1)
long <- update(
  fit, iter = 6000, warmup = 1000, control = list(adapt_delta = 0.95), seed = 2, refresh = 0,
  recompile = FALSE, silent = 2
)

errors <- function(draws, error = posterior::mcse_mean, ...) {
  apply(as.matrix(draws), 2, function(column) error(matrix(column, ncol = 4), ...))
}
# Each gives what the function reports, and the errors of that.
measures <- list(
  summary = function(x) {
    own <- summary(x)
    table <- rbind(own$fixed, own$random$Subject, own$spec_pars)
    draws <- as.matrix(x, variable = "^(b_|sd_|cor_|sigma)", regex = TRUE)
    tails <- lapply(c(0.025, 0.975), function(p) errors(draws, posterior::mcse_quantile, probs = p))
    cbind(unlist(table[c(1, 3, 4)]), c(errors(draws), unlist(tails)))
  },
  hypothesis = function(x) {
    own <- hypothesis(x, "age + SexFemale / 4 > 0")
    cbind(unlist(own$hypothesis[c("Estimate", "Post.Prob")]),
          errors(cbind(own$samples[[1]], own$samples[[1]] > 0)))
  },
  fitted = function(x) cbind(fitted(x)[, "Estimate"], errors(fitted(x, summary = FALSE))),
  posterior_predict = function(x) {
    draws <- posterior_predict(x)
    cbind(colMeans(draws), errors(draws))
  },
  conditional_effects = function(x) {
    own <- conditional_effects(x, "age", resolution = 5)$age
    draws <- posterior_epred(x, own[c("age", "Sex")], re_formula = NA)
    cbind(own$estimate__, errors(draws, posterior::mcse_median))
  },
  loo = function(x) {
    own <- suppressWarnings(loo(x))
    # Above this Pareto k, the loo package's own error does not hold.
    ifelse(cbind(own$diagnostics$pareto_k, 0) < 0.7, own$pointwise[, 1:2], NA)
  }
)
for (name in names(measures)) {
  ours <- measures[[name]](refined)
  plain <- measures[[name]](long)
  z <- stats::na.omit((ours[, 1] - plain[, 1]) / sqrt(ours[, 2]^2 + plain[, 2]^2))
  cat(sprintf("%-20s %3d numbers, largest |z| %.1f\n", name, length(z), max(abs(z))))
}
least <- function(x) min(posterior::summarise_draws(x, "ess_bulk", "ess_tail")[-1])
cat(sprintf(
  "Least effective size: %.0f of the fit, %.0f refined, %.0f of the long run\n",
  least(fit), least(refined), least(long)
))

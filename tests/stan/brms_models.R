# Unsampled brms fits of many kinds, on made-up data whose rows are not in the order of their groups.

suppressMessages(library(brms))
invisible(loadNamespace("rstan"))
set.seed(1)
d <- data.frame(
  x = rnorm(24), g = sample(rep(letters[1:4], 6)), time = sample(24), y = rlnorm(24), v = rnorm(24),
  count = rpois(24, 2), n = 9, grade = rep(1:3, 8), w = runif(24), censored = rep(0:1, 12)
)
empty <- function(formula, ...) suppressMessages(brm(formula, d, ..., empty = TRUE))
models <- list(
  slopes = empty(y ~ x + (x | g)),
  binomial = empty(count | trials(n) ~ x + (1 | g), binomial(), normalize = FALSE),
  ordinal = empty(grade ~ x, cumulative()),
  categorical = empty(grade ~ x, categorical()),
  inflated = empty(bf(count ~ s(x, k = 4), zi ~ x), zero_inflated_poisson()),
  censored = empty(y | cens(censored) + weights(w) ~ x, lognormal()),
  truncated = empty(y | trunc(lb = 0) ~ x),
  mixture = empty(y ~ x, suppressMessages(mixture(gaussian, gaussian))),
  nonlinear = empty(bf(y ~ a * exp(b * x), a ~ 1, b ~ 1, nl = TRUE)),
  correlated = empty(bf(mvbind(y, v) ~ x) + set_rescor(TRUE)),
  two = empty(bf(y ~ x) + bf(count ~ x, family = poisson()) + set_rescor(FALSE)),
  autoregressive = empty(y ~ x + ar(time, g))
)

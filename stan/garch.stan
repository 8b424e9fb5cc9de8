// GARCH(1,1) with normal errors, and normal priors truncated at zero.
data {
  int<lower=2> N;
  vector[N] r;
  real<lower=0> prior_variance;
}
transformed data {
  vector[N] squares = square(r);
  real first_variance = mean(squares);
}
parameters {
  real<lower=0> omega;
  real<lower=0> alpha;
  real<lower=0> beta;
}
model {
  vector[N] shocks = omega + alpha * squares;
  vector[N] h;
  h[1] = first_variance;
  for (t in 2 : N) {
    h[t] = shocks[t - 1] + beta * h[t - 1];
  }
  [omega, alpha, beta] ~ normal(0, sqrt(prior_variance));
  r ~ normal(0, sqrt(h));
}

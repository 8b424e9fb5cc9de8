// A linear regression with the regularised horseshoe prior of Piironen and Vehtari (2017).
data {
  int<lower=1> N;
  int<lower=1> K;
  matrix[N, K] X;
  vector[N] y;
  real<lower=0, upper=K> expected_nonzero;
}
parameters {
  real alpha;
  real<lower=0> sigma;
  real<lower=0> tau;
  real<lower=0> slab_variance;
  vector<lower=0>[K] lambda_raw;  // half Cauchy, so it has no mean; the slab caps what it does
  vector[K] z;
}
transformed parameters {
  vector[K] beta = z .* inv_sqrt(inv_square(tau * lambda_raw) + inv(slab_variance));
}
model {
  alpha ~ normal(0, 5);
  sigma ~ normal(0, 2);
  tau ~ cauchy(0, expected_nonzero / (K - expected_nonzero) * sigma / sqrt(N));
  slab_variance ~ inv_gamma(5, 20);  // a t slab with 10 degrees of freedom and scale 2
  lambda_raw ~ cauchy(0, 1);
  z ~ std_normal();
  y ~ normal(alpha + X * beta, sigma);
}

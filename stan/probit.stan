// Probit regression with no intercept and a flat prior.
data {
  int<lower=1> N;
  int<lower=1> K;
  matrix[N, K] X;
  array[N] int<lower=0, upper=1> y;
}
transformed data {
  // Phi(-x) = 1 - Phi(x), so flipping the rows where y = 0 makes every outcome a success.
  matrix[N, K] flipped = diag_pre_multiply(2 * to_vector(y) - 1, X);
}
parameters {
  vector[K] beta;
}
model {
  target += std_normal_lcdf(flipped * beta);
}

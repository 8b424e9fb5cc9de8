// Logistic regression with no intercept and a flat prior.
data {
  int<lower=1> N;
  int<lower=1> K;
  matrix[N, K] X;
  array[N] int<lower=0, upper=1> y;
}
parameters {
  vector[K] beta;
}
model {
  y ~ bernoulli_logit(X * beta);
}

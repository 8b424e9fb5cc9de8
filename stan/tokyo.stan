// Daily rain in Tokyo: binomial counts, and a cyclic random walk of order 1 or 2 on the logit.
//
// The walk is built from standard normals. Centring them closes the cycle and leaves N - 1 free
// steps, which is the factor kappa^((N - 1) / 2) of the intrinsic prior.
functions {
  vector centred(vector x) {
    return x - mean(x);
  }
}
data {
  int<lower=3> N;
  array[N] int<lower=0> n;
  array[N] int<lower=0> y;
  int<lower=1, upper=2> order;
}
parameters {
  real<lower=0> scaled_kappa;  // kappa times its prior's rate, so that random starts are smooth
  real level;
  vector[N] z;
}
transformed parameters {
  real kappa = scaled_kappa / 0.000289;
  vector[N] field = centred(cumulative_sum(centred(z)));
  if (order == 2) {
    field = centred(cumulative_sum(field));
  }
  field = level + field * inv_sqrt(kappa);
}
model {
  scaled_kappa ~ exponential(1);
  z ~ std_normal();
  y ~ binomial_logit(n, field);
}
generated quantities {
  vector[N] p = inv_logit(field);
}

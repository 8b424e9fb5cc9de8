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
  real<lower=0> kappa;
  real level;
  vector[N] z;
}
transformed parameters {
  vector[N] p;
  {
    vector[N] walk = centred(cumulative_sum(centred(z)));
    if (order == 2) {
      walk = centred(cumulative_sum(walk));
    }
    p = inv_logit(level + walk * inv_sqrt(kappa));
  }
}
model {
  kappa ~ gamma(1, 0.000289);
  z ~ std_normal();
  y ~ binomial(n, p);
}

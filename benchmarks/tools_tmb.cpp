// The three models of benchmarks/tools.py for TMB, with Stan's priors and the Jacobian of log tau.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_STRING(model);
  DATA_VECTOR(y);
  DATA_VECTOR(sigma);
  PARAMETER(mu);
  PARAMETER(log_tau);
  PARAMETER_VECTOR(z);
  Type zero = 0, one = 1, tau = exp(log_tau);
  vector<Type> eta = mu + tau * z;
  Type total = dnorm(z, zero, one, true).sum() + log_tau + log(2.0);
  if (model == "schools") {
    total += dnorm(mu, zero, Type(5), true) - log(5 * M_PI * (1 + tau * tau / 25));
    return -(total + dnorm(y, eta, sigma, true).sum());
  }
  total += dnorm(mu, zero, Type(3), true) + dnorm(tau, zero, one, true);
  for (int i = 0; i < y.size(); i++) {
    total += model == "poisson" ? y(i) * eta(i) - exp(eta(i)) - lgamma(y(i) + 1)
                                : dbinom_robust(y(i), Type(20), eta(i), true);
  }
  return -total;
}

"""Random generated quantities of a scalar whose law is known, with their exact answers.

Each has a finite fourth moment if the scalar has: it is bounded, or grows no faster than the
scalar, or is an exponential at under a fifth of the rate that the law allows.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from benchmarks.generated.laws import root
from benchmarks.generated.model import literal, log_uniform


@dataclass(frozen=True)
class Quantity:
    expression: str
    mean: float
    sd: float
    quantile: Callable[[float], float] | None = None
    on_atom: Callable[[float], bool] = lambda level: False
    type: str = "real"


def _rising(expression, law, function, breaks=(), **rest):
    mean, sd = law.moments(function, breaks)
    return Quantity(expression, mean, sd, lambda p: float(function(law.quantile(p))), **rest)


def _standard(x, law):
    return f"(({x} - {literal(law.mean)}) / {literal(law.sd)})", lambda v: (v - law.mean) / law.sd


def _level(rng, least):
    tail = log_uniform(rng, least, 0.45)
    return tail if rng.random() < 0.5 else 1 - tail


def itself(x, law):
    """A moment that does not exist is infinite."""
    mean, sd = law.moments(np.positive)
    return Quantity(
        x, mean if law.degree > 1 else np.inf, sd if law.degree > 2 else np.inf, law.quantile
    )


def step(rng, x, law):
    level, jump = _level(rng, 0.002), law.sd * log_uniform(rng, 0.3, 10)
    cut = law.quantile(level)
    text = f"{x} + {literal(jump)} * ({x} > {literal(cut)})"
    return _rising(text, law, lambda v: v + jump * (v > cut), [level])


def indicator(rng, x, law):
    level = _level(rng, 0.005)
    text = f"{x} > {literal(law.quantile(level))}"
    return Quantity(text, 1 - level, np.sqrt(level * (1 - level)), type="int")


def clamp(rng, x, law):
    levels = log_uniform(rng, 0.005, 0.6), 1 - log_uniform(rng, 0.002, 0.2)
    low, high = map(law.quantile, levels)
    text = f"fmin(fmax({x}, {literal(low)}), {literal(high)})"
    return _rising(
        text,
        law,
        lambda v: np.clip(v, low, high),
        levels,
        on_atom=lambda p: not levels[0] < p < levels[1],
    )


def exponential(rng, x, law):
    k = min(rng.uniform(0.2, 0.6) / law.sd, law.rate / 6)
    text = f"exp({literal(k)} * ({x} - {literal(law.mean)}))"
    return _rising(text, law, lambda v: np.exp(k * (v - law.mean)))


def ratio(rng, x, law):
    """It rises and falls, so its quantiles are not known."""
    (text, standard), c = _standard(x, law), log_uniform(rng, 1, 8)
    moments = law.moments(lambda v: standard(v) / (c + standard(v) ** 2))
    return Quantity(f"{text} / ({literal(c)} + square({text}))", *moments)


def logistic(rng, x, law):
    (text, standard), a, b = _standard(x, law), rng.normal(0, 1.5), rng.uniform(0.5, 2)
    text = f"inv_logit({literal(a)} + {literal(b)} * {text})"
    return _rising(text, law, lambda v: special.expit(a + b * standard(v)))


def normal_rng(rng, x, law):
    noise, (values, weights) = law.sd * log_uniform(rng, 0.5, 3), law.nodes()
    sd = np.hypot(law.sd, noise)

    def quantile(p):
        reach = sd / np.sqrt(min(p, 1 - p))  # by Chebyshev's inequality
        ends = law.mean - reach, law.mean + reach
        return root(lambda y: weights @ special.ndtr((y - values) / noise) - p, *ends)

    return Quantity(f"normal_rng({x}, {literal(noise)})", law.mean, sd, quantile)


def bernoulli_rng(rng, x, law):
    chance = logistic(rng, x, law)
    p = chance.mean
    return Quantity(f"bernoulli_rng({chance.expression})", p, np.sqrt(p * (1 - p)), type="int")


def poisson_rng(rng, x, law):
    (text, standard), top = _standard(x, law), log_uniform(rng, 1, 40)
    values, weights = law.nodes()
    rates = 0.1 + top * special.expit(standard(values))
    mean, below = weights @ rates, stats.poisson.cdf(np.arange(100)[:, None], rates) @ weights
    return Quantity(
        f"poisson_rng(0.1 + {literal(top)} * inv_logit({text}))",
        mean,
        np.sqrt(mean + weights @ (rates - mean) ** 2),
        lambda p: float(np.argmax(below >= p)),
        on_atom=lambda p: True,
        type="int",
    )


_FORMS = (
    step,
    indicator,
    clamp,
    exponential,
    ratio,
    logistic,
    normal_rng,
    bernoulli_rng,
    poisson_rng,
)


def random_forms(rng, law, count):
    forms = [form for form in _FORMS if law.rate or form is not exponential]
    forms = [form for form in forms if law.degree > 2 or form not in (step, normal_rng)]
    return [forms[i] for i in rng.choice(len(forms), count, replace=False)]

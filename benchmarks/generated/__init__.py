"""Random Stan programs with exact answers: `generate(seed, index)`.

Indices take turns at a small target (1 to 4 dimensions), one of 5 to 20 dimensions, a multilevel
one, and two hard ones of 2 to 200 dimensions. A target does not depend on how many others are made.
"""

import numpy as np

from benchmarks.generated import flat, hard, multilevel, quantities
from benchmarks.generated.model import log_uniform

_SMALL = (flat.independent,) * 4 + (
    flat.elliptical, flat.banana, flat.mixture, flat.ordered, flat.simplex, flat.regression,
)  # fmt: skip
_MEDIUM = (flat.regression, flat.rotated) * 2 + (flat.simplex, flat.elliptical)
_MULTILEVEL = (multilevel.gaussian, multilevel.counts)
_TAILS = (hard.weak_data, hard.separation, hard.few_observations, hard.saturating)
_SHAPES = (hard.angle, hard.modes, hard.modes, hard.funnel, hard.field)
_CLASSES = (
    (_SMALL, 1, 4), (_MEDIUM, 5, 20), (_MULTILEVEL, 6, 24), (_TAILS, 2, 200), (_SHAPES, 2, 200),
)  # fmt: skip
_SCALARS, _FORMS_EACH = 3, 2


def _started(seed, index):
    rng = np.random.default_rng([seed, index])
    families, least, most = _CLASSES[index % len(_CLASSES)]
    return rng, families[rng.integers(len(families))], int(log_uniform(rng, least, most + 1))


def family_name(seed, index):
    return _started(seed, index)[1].__name__


def generate(seed, index, fineness=1.0):
    """The family, code, data, quantiles' levels and answers, as plain values.

    An answer has the `quantity` and `column` of the summary table that it is for, its `kind`, the
    `form` of the quantity, and `exact` and `exact_sd`. A moment that does not exist is infinite.
    `fineness` multiplies the nodes of every quadrature, to check them.
    """
    rng, family, size = _started(seed, index)
    model = family(rng, size, fineness)
    tail, far = float(rng.choice([0.025, 0.05, 0.1])), float(rng.choice([2e-4, 1e-3, 5e-3]))
    levels = {tail: "quantile", 0.5: "quantile", 1 - tail: "quantile"}
    levels |= {far: "far quantile", 1 - far: "far quantile"}
    answers, statements = [], []
    for name in map(str, rng.permutation(list(model.laws))[:_SCALARS]):
        law = model.laws[name]
        answers += _summaries(name, "itself", quantities.itself(name, law), levels, law.sd)
        answers += _probabilities(rng, name, law)
        for form in quantities.random_forms(rng, law, _FORMS_EACH):
            made, label = form(rng, name, law), f"g{len(statements) + 1}"
            statements.append(f"{made.type} {label} = {made.expression};")
            answers += _summaries(label, form.__name__, made, levels)
    for name, moments in model.moments.items():
        answers += _summaries(name, name, quantities.Quantity(name, *moments), levels)
    if model.log_evidence is not None:
        answers.append(_answer("", "", "evidence", "log_evidence", model.log_evidence, 1))
    return {
        "family": model.family,
        "code": model.code(" ".join(statements)),
        "data": {name: value.tolist() for name, value in model.data.items()},
        "levels": sorted(levels),
        "answers": answers,
    }


def _answer(quantity, form, kind, column, exact, sd):
    labels = {"quantity": quantity, "form": form, "kind": kind, "column": column}
    return labels | {"exact": float(exact), "exact_sd": float(sd)}


def _summaries(name, form, made, levels, unit=None):
    unit = unit or made.sd
    yield _answer(name, form, "mean", "mean", made.mean, unit)
    yield _answer(name, form, "sd", "sd", made.sd, unit)
    for level, kind in levels.items() if made.quantile else ():
        kind = "quantile on an atom" if made.on_atom(level) else kind
        yield _answer(name, form, kind, f"q{100 * level:.10g}", made.quantile(level), unit)


def _probabilities(rng, name, law):
    chances = {
        "probability": rng.uniform(0.02, 0.5),
        "rare probability": log_uniform(rng, 1e-4, 5e-3),
    }
    for kind, p in chances.items():
        sign, level = (">", 1 - p) if rng.random() < 0.5 else ("<", p)
        event = f"{name} {sign} {law.quantile(level)!r}"
        yield _answer(event, "event", kind, "mean", p, np.sqrt(p * (1 - p)))

import numpy as np
import pytest
from support import ENGINE, assert_chain_mean, stan_fit

from zerovar.core.cautions import as_text, gathered
from zerovar.core.sample import Sample
from zerovar.stan.program import Program
from zerovar.stan.scoring.evaluate import make_sample, score_points
from zerovar.stan.scoring.transforms import natural_sample


def posterior_of(code):
    return ENGINE.load(Program("test", code), {}, 0)


def points_for(posterior, count=40):
    return np.random.default_rng(0).normal(0, 0.7, (count, posterior.dimension))


def test_scores_are_bridgestans_and_repeats_are_scored_once():
    posterior = posterior_of("parameters { vector<lower=0>[2] x; } model { x ~ gamma(3, 2); }")
    points, seen = np.repeat(points_for(posterior, 5), 3, axis=0), []
    gradients = posterior.gradients
    posterior.gradients = lambda rows: seen.append(len(rows)) or gradients(rows)
    densities, scores = score_points(posterior, points)
    assert seen == [5]
    assert scores == pytest.approx(3 - 2 * np.exp(points))
    assert (
        densities[-1]
        == posterior.model.log_density(points[-1])
        == posterior.log_density(points[-1])
    )


def test_natural_scores_drop_the_jacobian():
    posterior = posterior_of(
        "parameters { real<lower=1> a; real<lower=0, upper=2> b; real<upper=0> c; "
        "real<offset=3, multiplier=2> d; }"
        "model { [a, b, c, d] ~ normal(0.5, 1); }"
    )
    points = points_for(posterior)
    natural = natural_sample(
        posterior.constrain, Sample(points, points, posterior.gradients(points)[1], (40,))
    )
    assert natural.scores == pytest.approx(0.5 - natural.draws, abs=1e-7)


def test_natural_coordinates_refuse_coupled_parameters():
    posterior = posterior_of("parameters { ordered[2] x; } model { x ~ std_normal(); }")
    points = points_for(posterior)
    with pytest.raises(ValueError, match="fixed scalar bounds"):
        natural_sample(posterior.constrain, Sample(points, points, points, (40,)))


def test_an_undeclared_bound_is_found_even_if_the_draws_do_not_show_it():
    code = (
        "parameters { real x; real y; real<lower=0> z; } model { [x, y, z] ~ normal(3, 1); "
        "x ~ uniform(0, 99); }"
    )
    posterior, fit = stan_fit(code)
    points = posterior.unconstrain(fit.values)
    assert_chain_mean(posterior.gradients(points)[1], 0)
    sample = make_sample(posterior, points, points, posterior.gradients(points)[1], fit.lengths)
    assert "undeclared bound along x," in as_text(
        gathered(*sample.audit_notes, sample.mismatch_note)
    )
    assert not sample.dropped()[1:].any()


@pytest.mark.parametrize(
    ("term", "jumps"),
    [("0.05 * (x[2] > 0.5)", True), ("-50 * abs(x[2])", False), ("sin(40 * x[1])", False)],
)
def test_a_jump_in_the_density_is_told_from_a_kink_or_a_ripple(term, jumps):
    posterior, fit = stan_fit(
        f"parameters {{ vector[2] x; }} model {{ x ~ std_normal(); target += {term}; }}"
    )
    points = fit.values
    sample = make_sample(posterior, points, points, posterior.gradients(points)[1], fit.lengths)
    assert sample.dropped().tolist() == [False, jumps]
    assert sample.mismatch == 0

import itertools
import math
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import assert_within

import zerovar
from zerovar.papers.hammer.gaussian_steps import gaussian_steps
from zerovar.transitions.proposal_weights import VARIATES, variate_weights


def toy(seed, steps, dimension=10):
    rng = np.random.default_rng(seed)
    return gaussian_steps(rng.standard_normal(dimension), 0.9, False, steps, rng)


@given(st.integers(0, 10_000))
def test_every_variate_has_mean_zero_by_enumeration(seed):
    rng = np.random.default_rng(seed)
    target, proposal, f = (
        rng.dirichlet(np.ones(4)),
        rng.dirichlet(np.ones(4), 4),
        rng.normal(3, 1, 4),
    )
    proposal[0, 1] = 0  # so that the step from 1 to 0 has log R = -inf
    flow = target[:, None] * proposal / proposal.sum(axis=1, keepdims=True)
    mean, size = np.zeros((2, 5))
    for x, y, accepted in itertools.product(range(4), range(4), (False, True)):
        if flow[x, y] > 0:
            ratio = flow[y, x] / flow[x, y]
            chance = flow[x, y] * (min(ratio, 1) if accepted else 1 - min(ratio, 1))
            log_ratio = np.array([np.log(ratio) if ratio else -np.inf])
            here, there = variate_weights(log_ratio, np.array([accepted]), VARIATES)
            variates = (here * f[x] + there * f[y])[:, 0]
            mean, size = mean + chance * variates, size + chance * np.abs(variates)
    assert np.abs(mean).max() < 1e-15
    assert size.min() > 1e-6


def test_the_weights_are_the_papers_equations():
    log_ratio, accepted = np.log([0.25, 0.25, 4]), np.array([False, True, True])
    here, there = variate_weights(log_ratio, accepted, VARIATES)
    assert here == pytest.approx(
        np.array([[0.2, 0.2, 0.8], [0.25, -0.75, 0], [0.25, 0, 0], [0, 0, -0.75], [0, 0, 0]])
    )
    assert there == pytest.approx(
        np.array([[-0.2, -0.2, -0.8], [0, 0, 0], [0, 0, -0.75], [0.25, 0, 0], [0.25, -0.75, 0]])
    )


def test_errors_and_intervals_match_the_spread_of_replicates():
    results = [zerovar.estimate_mh(*toy(seed, 60_000)) for seed in range(150)]
    mean, mcse, low, high = (
        np.ravel([getattr(r, k) for r in results])
        for k in ("mean", "mcse", "reduction_low", "reduction_high")
    )
    assert_within(np.mean((mean / mcse) ** 2), np.sqrt(2 / 150), 1)
    reduction = np.mean([r.reduction for r in results])
    assert 0.2 < reduction < 0.35
    assert np.mean((low < reduction) & (reduction < high)) > stats.binom.ppf(1e-3, 150, 0.93) / 150


@pytest.mark.filterwarnings("error")
def test_infinite_ratios_and_undefined_proposals():
    rng = np.random.default_rng(1)
    chain = zerovar.samplers.random_walk(
        lambda x: -x[0] if x[0] > 0 else -np.inf, [1], scale=2, draws=20_000, seed=rng
    )
    steps = chain.proposals
    log_ratio = steps.log_ratio.copy()
    log_ratio[np.argmax(steps.accepted)] = np.inf
    proposed = np.sqrt(np.where(steps.proposed > 0, steps.proposed, np.nan))
    result = zerovar.estimate_mh(
        np.sqrt(steps.current), proposed, log_ratio, steps.accepted, variates=VARIATES
    )
    assert_within(result.mean, result.mcse, np.sqrt(np.pi) / 2)
    assert "reduction_low" in result.to_frame()


def test_each_run_takes_the_other_runs_coefficient():
    runs = [toy(seed, 20_000) for seed in (2, 3)]
    parts = []
    for current, proposed, log_ratio, _ in runs:
        v = ((current - proposed) / (1 + np.exp(-log_ratio))).reshape(-1, 500).mean(axis=1)
        f = current.reshape(-1, 500).mean(axis=1)
        parts.append((f.mean(), v.mean(), np.cov(f, v)[0, 1] / v.var(ddof=1)))
    (f_a, v_a, c_a), (f_b, v_b, c_b) = parts
    current, proposed, log_ratio, accepted = (np.array(pair) for pair in zip(*runs, strict=True))
    result = zerovar.estimate_mh(
        current[..., None], proposed[..., None], log_ratio, accepted, batch_size=500
    )
    assert result.mean == pytest.approx((f_a - c_b * v_a + f_b - c_a * v_b) / 2)


def test_each_move_type_gets_its_own_coefficient():
    steps, move = toy(4, 20_000), np.arange(20_000) % 2
    v = (steps[0] - steps[1]) / (1 + np.exp(-steps[2]))
    batches = [
        x.reshape(-1, 200).mean(axis=1)
        for x in (np.ones(20_000), v * move, v * (1 - move), steps[0])
    ]
    intercept = np.linalg.lstsq(np.transpose(batches[:3]), batches[3])[0][0]
    assert zerovar.estimate_mh(
        *steps, move=7 * move, split="none", batch_size=200
    ).mean == pytest.approx(intercept)


@given(st.lists(st.integers(1, 8191), max_size=6, unique=True))
def test_sums_accumulate_in_constant_memory(cuts):
    steps = toy(5, 8192, dimension=2)
    sums = zerovar.BatchSums((0, 3), batch_size=4, max_batches=32)
    for start, stop in itertools.pairwise([0, *sorted(cuts), 8192]):
        sums.add(*(array[start:stop] for array in steps))
        assert len(sums.batches().counts) <= 32
    whole = zerovar.estimate_mh(*steps, variates=(0, 3), batch_size=256)
    assert np.r_[sums.estimate().mean, sums.estimate().mcse] == pytest.approx(
        np.r_[whole.mean, whole.mcse]
    )


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"proposed": np.zeros(99)}, "proposed has shape"),
        ({"proposed": np.full(100, np.nan)}, "could be accepted"),
        ({"log_ratio": np.zeros(5)}, "one entry per step"),
        ({"log_ratio": np.full(100, np.nan)}, "log_ratio holds NaN"),
        ({"log_ratio": np.full(100, -np.inf)}, "marked as accepted"),
        ({"accepted": np.full(100, 0.5)}, "True and False"),
        ({"variates": (5,)}, "variates must list"),
        ({"batch_size": 50}, "too few draws"),
    ],
)
def test_bad_input_is_named(change, cause):
    arguments = dict(
        zip(("current", "proposed", "log_ratio", "accepted"), toy(6, 100), strict=True)
    )
    with pytest.raises(ValueError, match=cause):
        zerovar.estimate_mh(**arguments | change)


def births_and_deaths(seed, steps=4000):
    """A chain on Poisson(3), and whether each step proposes a birth."""
    step = zerovar.samplers.Proposal(lambda rng, k: k + rng.choice([-1, 1]))
    record = zerovar.samplers.metropolis_hastings(
        lambda k: k[0] * np.log(3) - math.lgamma(k[0] + 1) if k[0] >= 0 else -np.inf,
        step,
        [3],
        draws=steps,
        seed=seed,
    ).proposals
    arrays = record.current, record.proposed, record.log_ratio, record.accepted
    return arrays, (record.proposed > record.current)[:, 0]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("split", ["cross", "none"])
def test_a_move_and_its_reverse_under_two_labels_give_the_plain_mean(seed, split):
    steps, birth = births_and_deaths(seed)
    sums = zerovar.BatchSums(moves=2)
    sums.add(*steps, birth)
    for estimate in (partial(zerovar.estimate_mh, *steps, move=birth), sums.estimate):
        with pytest.warns(zerovar.ZerovarWarning, match="reverse have different labels") as caught:
            result = estimate(split=split)
        assert caught[0].filename == __file__
        assert (result.basis, result.mean, result.reduction) == (("none",), result.plain_mean, 0)
        assert_within(result.mean, result.mcse, 3)


def test_a_capped_ratio_gives_the_plain_mean():
    current, proposed, log_ratio, accepted = toy(7, 100_000, dimension=1)
    with pytest.warns(zerovar.ZerovarWarning, match="log_ratio is not the chain's own"):
        result = zerovar.estimate_mh(current**2, proposed**2, np.minimum(log_ratio, 0), accepted)
    assert result.basis == ("none",)
    assert_within(result.mean, result.mcse, 1)


@pytest.mark.filterwarnings("ignore:the batches are correlated")
def test_right_labels_and_rare_states_raise_no_alarm():
    for seed in range(20):
        (current, proposed, log_ratio, accepted), _ = births_and_deaths(seed, 2000)
        lower = np.minimum(current, proposed)[:, 0]  # the same for a move and its reverse
        result = zerovar.estimate_mh(
            current == np.arange(13), proposed == np.arange(13), log_ratio, accepted, move=lower > 2
        )
        assert set(result.basis) == {"v0"}

"""The manual's Python examples print the right answers, and its links lead somewhere."""

import json
import re

import numpy as np
import pytest
from scipy import special, stats
from support import ROOT, assert_chain_mean, assert_within

import zerovar

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
TUTORIALS = sorted((ROOT / "docs" / "tutorials").glob("*.md"))
EXAMPLES = {
    f"{page.stem.replace('-', '_')}_{i}": code
    for page in PAGES
    for i, code in enumerate(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL), 1)
}


class Schools:
    """examples/schools.stan, by the midpoint rule in tau. Given that, all else is Gaussian."""

    def __init__(self, width=5):
        data = json.loads((ROOT / "examples/schools.json").read_text())
        y, noise, t = np.array(data["y"]), np.diag(data["sigma"]) ** 2, np.arange(0.5, 4000) / 500
        prior = 25 + np.multiply.outer((width * t) ** 2, np.eye(8))  # theta's covariance
        inverse = np.linalg.inv(prior + noise)
        joint = np.exp((np.linalg.slogdet(inverse)[1] - y @ inverse @ y - t**2) / 2)
        self.evidence, self.weights = joint.sum(), joint / joint.sum()  # up to a common factor
        self.thetas, self.covariances = prior @ inverse @ y, prior - prior @ inverse @ prior
        self.mu, self.tau = self.weights @ (25 * inverse @ y).sum(axis=1), self.weights @ t * width

    def positive(self, contrast):
        sds = np.sqrt(contrast @ self.covariances @ contrast)
        return self.weights @ special.ndtr(self.thetas @ contrast / sds)


class Answers:
    """For each example, by its page and number: a check of its variables and of what it printed."""

    def api_1(names, table):
        assert list(table.index) == ["a", "b"] and (table["mcse"] < table["plain_mcse"]).all()
        assert_within(table["mean"], table["mcse"], np.pi**2 / 3)

    def api_2(names, mean):
        assert mean == pytest.approx([1])  # this trial function leaves no variance

    def evidence_1(names, *lines):
        for width, line in zip((5, 50), lines, strict=True):
            factor, error = map(float, re.findall(r"\d+\.\d+", line))
            exact = Schools(0).evidence / Schools(width).evidence
            assert_within(factor, error + 1e-5, exact)  # five decimals are printed
            assert f"{exact:.2f}" in (ROOT / "docs/evidence.md").read_text()

    def finite_chains_1(names, stationary, mixing_time, variance):
        assert stationary == pytest.approx(np.array([1, 2, 3]) / 6)
        powers = [np.linalg.matrix_power(names["P"], lag) for lag in range(100)]
        distances = [np.abs(each - stationary).sum(axis=1).max() / 2 for each in powers]
        assert distances[mixing_time] <= 1 / 4 < distances[mixing_time - 1]
        centred = np.arange(3) - 4 / 3
        lagged = [stationary * centred @ each @ centred for each in powers]
        assert variance == pytest.approx(2 * sum(lagged) - lagged[0])

    def refine_1(names, share, ess):
        exact = Schools().positive(np.eye(8)[0] - np.eye(8)[2])
        assert ess > 2000
        assert_within(share, stats.bernoulli(exact).std() / np.sqrt(ess), exact)

    def refine_2(names, mean, observed):
        exact, draws = Schools(), names["draws"]
        error = draws.to_frame()["theta[1]"].std() / np.sqrt(draws.ess.min())
        assert_within(mean, error, exact.weights @ exact.thetas[:, 0])
        assert list(observed[:3]) == [28, 8, -3]

    def rejected_proposals_1(names, table):
        assert len(table) == 5 and (table["mcse"] < table["plain_mcse"]).all()
        assert_within(table["mean"], table["mcse"], 0)

    def samplers_1(names, means):
        draws, exact = names["model"].constrain(names["chain"].draws)[:, :2], Schools()
        assert [means["mu"], means["tau"]] == pytest.approx(draws.mean(axis=0))
        assert_chain_mean(draws, [exact.mu, exact.tau])

    def variants_1(names, shifts):
        """Twice the predictor has half the slope, up to the prior's slight pull."""
        (base,) = names["found"].base.itertuples()
        pull = 3 / 4 * (base.sd / 5) ** 2
        exact = (base.mean * (1 + pull) / 2 - base.mean) / base.sd
        assert_within(shifts["shift"], shifts["shift_mcse"], exact)

    def your_model_1(names, table):
        exact = Schools()
        assert list(table["name"]) == ["mu", "tau"] and (table["ess"] >= 50_000).all()
        assert_within(table["mean"], table["mcse"], [exact.mu, exact.tau])


def test_the_methods_page_quotes_the_exact_mean():
    assert f"by quadrature, is {Schools().tau:.4f}." in (ROOT / "docs/method.md").read_text()


def test_every_example_has_its_check():
    assert set(EXAMPLES) == {name for name in vars(Answers) if not name.startswith("_")}


@pytest.mark.filterwarnings("ignore::zerovar.ZerovarWarning")
@pytest.mark.parametrize("example", EXAMPLES)
def test_the_python_examples_print_the_right_answers(example, monkeypatch):
    monkeypatch.chdir(ROOT)
    printed = []
    exec(EXAMPLES[example], names := {"print": lambda *values: printed.extend(values)})
    getattr(Answers, example)(names, *printed)


@pytest.mark.parametrize("page", PAGES + TUTORIALS, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings}


@pytest.mark.parametrize("file", ["CITATION.cff", "r/DESCRIPTION"])
def test_the_version_is_the_same_everywhere(file):
    assert re.findall(r"(?im)^version: (.*)", (ROOT / file).read_text()) == [zerovar.__version__]

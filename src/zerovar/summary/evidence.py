"""`zerovar.evidence`: the log marginal likelihood of a fit."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from zerovar.core.answers.log_evidence import Evidence, estimate_evidence, require_enough
from zerovar.core.audit.repair import repaired_target
from zerovar.core.cautions import Caution, Concern, gathered
from zerovar.core.driver.results import OF_THE_CHAINS
from zerovar.core.estimators.result import announce
from zerovar.core.sample import Sample
from zerovar.core.uncertainty.autocorrelation import standard_error
from zerovar.core.uncertainty.diagnostics import mixing_warnings
from zerovar.core.workers import Workers
from zerovar.errors import require_integer
from zerovar.progress import shown_progress
from zerovar.stan.data import Data
from zerovar.stan.density.constants import DroppedConstant
from zerovar.stan.density.priors import check_priors
from zerovar.stan.engines.engine import choose_engine
from zerovar.stan.fit import Fit
from zerovar.stan.load import DataSource, Folders, as_data, as_program, load_for_fit
from zerovar.stan.posterior import Posterior
from zerovar.stan.readers.saved import as_fit
from zerovar.stan.scoring.evaluate import as_model, make_sample
from zerovar.stan.scoring.rescoring import score_fit
from zerovar.summary.vetting import fit_notes, require_usable


def evidence(
    fit: Any,
    model: Any,
    data: DataSource = None,
    *,
    engine: str = "auto",
    seed: int | None = None,
    include_paths: Folders = (),
    cores: int = 1,
    progress: bool = True,
) -> pd.DataFrame:
    """The log marginal likelihood, log p(data), with its Monte Carlo standard error.

    It is the integral of the model's density with every constant that `~` drops put back. Each
    prior must be proper and normalised, truncated ones too. See docs/evidence.md.

    Args:
        fit, model, data, engine, seed, include_paths, progress: as in `zerovar.summarize`.
        cores: how many to use. The result does not depend on it.

    Returns:
        The one row that `zerovar evidence` writes: log_evidence, mcse and warning.

    Raises:
        ZerovarError: a parameter has no prior, the full density cannot be had, an input cannot be
            read, or the fit is not of this model and these data.
    """
    require_integer("cores", cores, 1)
    with shown_progress(progress) as shown:
        draws, program, given = as_fit(fit), as_program(model, include_paths), as_data(data)
        posterior = load_for_fit(choose_engine(engine, sampling=False), program, given, draws, seed)
        full = FullModel(posterior, given, data_seed(draws, seed))
        result = full.evidence(draws, Workers(cores, shown))
    announce([result.warning])
    return pd.DataFrame([result.row()])


def data_seed(fit: Fit, seed: int | None) -> int:
    """The one that `load_for_fit` gives to transformed data."""
    return next(iter(fit.seeds), 0) if seed is None else seed


class FullModel:
    """A posterior that has an evidence. Making one needs no draws, so a refusal comes early."""

    def __init__(self, posterior: Posterior, data: Data, seed: int) -> None:
        self.posterior = posterior
        self.prior_warnings = check_priors(posterior.program, posterior.parameter_names, data)
        self._constant = DroppedConstant(posterior, data, seed)

    def evidence(self, fit: Fit, workers: Workers | None = None) -> Evidence:
        """The draws fix the result, and two fits share no random numbers."""
        posterior = self.posterior
        require_enough(fit.lengths)
        require_usable(posterior, fit)
        scored = score_fit(posterior, fit)
        points, densities = scored.points, scored.densities
        constant, noise = self._constant.at(points, densities)
        watched = np.c_[points, densities]
        sample = make_sample(posterior, watched, points, scored.scores, fit.lengths, densities)
        notes = _notes(fit, sample, scored.moved, [*posterior.coordinate_names, "lp__"])
        model = as_model(posterior, (), workers)
        model = replace(model, target=repaired_target(model.target, sample))
        with posterior.on_cores(model.workers.cores), threadpool_limits(1):
            found = estimate_evidence(model, sample, densities)
        if found.modes > 1:  # it does not rest on how the chains share them
            notes = [each for each in notes if each.concern not in OF_THE_CHAINS]
        return Evidence(
            found.log_evidence + constant,
            float(np.hypot(found.mcse, noise)),
            gathered(*self.prior_warnings, *notes, *found.cautions),
            found.modes,
        )


def _notes(fit: Fit, sample: Sample, moved: int, names: list[str]) -> list[Caution]:
    """Of the fit, of the audit, and of the first coordinate with each fault of mixing."""
    notes, _ = fit_notes(fit, sample, moved)
    notes += map(_for_evidence, gathered(*sample.audit_notes, sample.mismatch_note))
    mixing: dict[Concern, Caution] = {}
    variance = standard_error(sample.values, sample.lengths) ** 2
    for name, caution in zip(names, mixing_warnings(sample, variance), strict=True):
        if caution:
            mixing.setdefault(caution.concern, replace(caution, prefix=f"for {name}, "))
    return [*notes, *mixing.values()]


def _for_evidence(finding: Caution) -> Caution:
    """What the audit did about variates is beside the point here, where none is used."""
    if finding.sequel is None or finding.concern is Concern.GRADIENT:
        return finding
    cut = finding.concern is Concern.WALL
    outcome = "a prior may be cut short there" if cut else "the chains may cover it poorly"
    return replace(finding, sequel=(outcome, finding.sequel[1]))

"""What stored files call each kind of record, and the class that holds it today.

A line has the record's key, its class within `zerovar`, and the keys of its fields. The keys are
the format, and never change; most began as the names in the code. After a rename, change the
class's path, or write `key=attribute`. A field that is no longer wanted becomes `-key`, and a new
field needs a default, since older files lack it. Anything else needs `migrations.py`.

Classes are imported when a file asks for them, so this table depends on no other folder.
"""

from collections.abc import Mapping
from dataclasses import fields
from importlib import import_module
from typing import Any

RECORDS: dict[str, tuple[str, str]] = {
    # Chains
    "Fit": ("stan.fit.Fit", "names values lengths log_density divergences seeds digits notes"),
    "Run": ("stan.chains.Run", "fit proposals tuning"),
    "Proposals": ("samplers.chain.Proposals", "current proposed log_ratio accepted move"),
    "Tuning": ("samplers.tuning.Tuning", "scale start"),
    # Scores
    "Scored": (
        "pipeline.scored.Scored",
        "sampler names sample for_polynomials recorded notes divergences pinned coordinates",
    ),
    "Sample": (
        "core.sample.Sample",
        "values draws scores lengths constrained log_weights walled difference_steps mismatch "
        "mismatch_note audit_notes -copies -copy_share",
    ),
    "Constrained": ("core.sample.Constrained", "values rows columns derivatives relative_error"),
    "RecordedSample": ("transitions.joint.RecordedSample", "current proposed log_ratio accepted"),
    "Caution": ("core.cautions.Caution", "concern cause sequel prefix"),
    # Coefficients of variates on the draws
    "Fitted": ("core.regression.variates.Fitted", "variates labels tail_variance draws"),
    "Blend": ("core.regression.variates.Blend", "coordinates parts shares"),
    "Linear": ("core.regression.variates.Linear", "basis coefficients"),
    "Local": ("core.regression.screening.Local", "fields members coefficients score_coefficients"),
    "Joint": ("transitions.joint.Joint", "gradient coefficients"),
    "Polynomial": ("core.basis.polynomial.Polynomial", "whitening degree"),
    "Fields": ("core.basis.fields.Fields", "axes parameters whitening degree"),
    "Pairs": ("core.basis.pairs.Pairs", "label dimension centre parameters coordinates"),
    "LocalFields": (
        "core.basis.local.LocalFields",
        "anchors axes hubs parameter_centre draw_centre offsets slopes directions",
    ),
    "SteinKernel": (
        "core.basis.kernel.SteinKernel",
        "whitening centres centre_scores sigma stein_order degree",
    ),
    "Whitening": ("core.basis.whitening.Whitening", "centre forward backward"),
    # Transport maps, and their parts
    "Piloted": ("core.answers.pilot.Piloted", "approximation degree"),
    "Approximation": (
        "core.approximation.conditional.ConditionalMap",
        "law surrogate warp probes_leaves defence",
    ),
    "HubLaw": ("core.approximation.hub_law.HubLaw", "order steps"),
    "HubStep": (
        "core.approximation.hub_law.HubStep",
        "degree mean log_scale quantiles widening narrowest",
    ),
    "Surrogate": (
        "core.approximation.surrogate.Surrogate",
        "split scaling degrees coefficients anchor root safe_leverage curvature",
    ),
    "RotatedSurrogate": (
        "core.approximation.rotation.RotatedSurrogate",
        "split scaling degrees coefficients anchor root safe_leverage rotation curvature",
    ),
    "Curvature": ("core.approximation.curvature.Curvature", "matrices probes solver"),
    "Rotation": ("core.approximation.rotation.Rotation", "basis inverse"),
    "Scaling": ("core.approximation.surrogate.Scaling", "centres units powers"),
    "Split": ("core.approximation.laplace.Split", "hubs forest spreads"),
    "Forest": ("core.approximation.sparsity.Forest", "coordinates depths starts parents"),
    "Warp": ("core.approximation.warp.Warp", "on_hubs on_parents -guards -radius"),
    "AffineMap": ("core.approximation.affine_map.AffineMap", "frame correction defence"),
    "Defence": ("core.approximation.defence.Defence", "sides knots radial"),
    "Affine": ("core.affine.Affine", "centre scales axes stretches"),
    # Estimates and findings
    "Replicate": (
        "tables.replicate_tables.Replicate",
        "sampler names estimators summary summary_warnings region",
    ),
    "Applied": ("tables.replicate_tables.Applied", "mean variance trace warnings"),
    "Experiment": ("tables.findings.Experiment", "name title findings"),
    "Findings": ("tables.findings.Findings", "cells tables notes warnings wrong_gradient"),
    "Cell": ("tables.cell.Cell", "sampler estimator quantity value se df log exact"),
}


def attributes(key: str) -> dict[str, str | None]:
    """By the key of each field; None for one that is no longer wanted."""
    return {
        word.lstrip("-").partition("=")[0]: None if word[0] == "-" else word.rpartition("=")[2]
        for word in RECORDS[key][1].split()
    }


def record_class(key: str) -> type:
    module, _, name = RECORDS[key][0].rpartition(".")
    found: type = getattr(import_module(f"zerovar.{module}"), name)
    return found


def taken_apart(record: Any) -> tuple[str, dict[str, Any]]:
    """A dataclass's key, and its values by the keys of its fields."""
    path = f"{type(record).__module__}.{type(record).__name__}".removeprefix("zerovar.")
    own = {field.name for field in fields(record)}
    for key, (listed, _) in RECORDS.items():
        if listed == path:
            kept = {stored: name for stored, name in attributes(key).items() if name}
            if set(kept.values()) == own:
                return key, {stored: getattr(record, name) for stored, name in kept.items()}
    raise TypeError(f"files/records.py must list {path} with the fields {' '.join(sorted(own))}")


def put_together(key: str, values: Mapping[str, Any]) -> Any:
    """The reverse. Only the table's classes are built, so a file can make nothing else run."""
    names = attributes(key)
    return record_class(key)(**{name: values[k] for k in values if (name := names[k])})

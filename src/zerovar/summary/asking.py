"""A model and its fit, with the columns that a user's questions need."""

from collections.abc import Sequence
from dataclasses import replace

from zerovar.stan.derived.columns import with_derived
from zerovar.stan.fit import Fit
from zerovar.stan.posterior import Posterior
from zerovar.stan.scoring.completing import completed, new_outputs
from zerovar.summary.events import Event, read_questions


def ask(
    posterior: Posterior, fit: Fit, variables: Sequence[str] | None, questions: Sequence[str]
) -> tuple[Posterior, Fit, list[int], list[Event]]:
    """The model and the fit with every column that is needed, the columns to show, and the events.

    Args:
        posterior, fit: the fit may lack outputs that the model has.
        variables: the rows to show besides those of the questions; by default all.
        questions: events, such as `b[1] - b[2] > 0`, and definitions, such as `odds = exp(b)`.
    """
    given = list(dict.fromkeys([*fit.names, *posterior.names]))
    derived, rows, events = read_questions(given, variables, questions)
    if variables is None:
        rows = [*fit.names, *new_outputs(posterior, fit), *rows[len(given) :]]
    own = derived.names[len(given) :]
    needed = {*rows, *(derived.names[event.column] for event in events)} - {*own}
    fit = completed(posterior, fit, needed | {*derived.inputs}, whole=bool(own))
    if own:
        values = derived.appended(fit.values, {name: i for i, name in enumerate(fit.names)})
        fit = replace(fit, names=(*fit.names, *own), values=values)
        posterior = with_derived(posterior, derived, list(needed))
    place = {name: i for i, name in enumerate(fit.names)}
    events = [replace(event, column=place[derived.names[event.column]]) for event in events]
    return posterior, fit, [place[name] for name in rows], events

"""Naming the NaN or the infinity in the data that leaves a model without a density."""

import re
from bisect import bisect_left
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from zerovar.core.arrays import Bools, Floats
from zerovar.errors import ZerovarError
from zerovar.stan.shapes import as_json, element
from zerovar.stan.trials import density_failure


def require_density(code: str, values: Mapping[str, Any]) -> None:
    """Stan allows NaN and infinity, as padding or as a bound, so only a fatal one is refused."""
    suspects = {
        (name, word): places
        for name, array in values.items()
        if isinstance(array, np.ndarray) and not np.isfinite(array).all()
        for word, places in (("NaN", np.isnan(array)), ("infinite", np.isinf(array)))
        if places.any()
    }
    if not suspects:
        return

    def failure(mended: Mapping[tuple[str, str], Bools]) -> str | None:
        trial = dict(values)
        for (name, _), places in mended.items():
            trial[name] = np.where(places, _stand_in(values[name]), trial[name])
        return density_failure(code, as_json(trial))

    if (said := failure({})) is None:
        return
    # A stand-in can break what its original did not, as for an infinite bound, so it is tried for
    # each variable alone before all together.
    trials = [*({key: places} for key, places in suspects.items()), suspects]
    trials += [{k: v for k, v in suspects.items() if k != spared} for spared in suspects]
    if (cure := next((each for each in trials if each and failure(each) is None), None)) is None:
        # No stand-in will do, but Stan's own complaint may be of such a value.
        quoted = re.search(r"\bis -?(nan|inf)\b", said)
        word = quoted and {"nan": "NaN", "inf": "infinite"}[quoted[1]]
        blamed = [key for key in suspects if key[1] == word]
        key = next((key for key in blamed if failure({key: suspects[key]}) != said), None)
        if key is None and blamed and failure(suspects) != said:
            key = blamed[0]
        if key is None:
            return
        places = suspects[key]
    else:
        for spared in list(cure):
            if (rest := {k: v for k, v in cure.items() if k != spared}) and failure(rest) is None:
                cure = rest
        key = next(iter(cure))
        places = _from_first_fatal(cure[key], lambda part: failure({**cure, key: part}) is None)
    (name, word), found = key, np.argwhere(places)
    more = f", as are {len(found) - 1} more of its values" if len(found) > 1 else ""
    advice = {
        "NaN": "Leave out the missing values, or declare them as parameters.",
        "infinite": "Correct such values, which often come from log(0) or a division by zero.",
    }[word]
    raise ZerovarError(
        f"data variable {element(name, found[0])} is {word}{more}, and the model has no density "
        f"with it. {advice}"
    )


def _stand_in(array: Floats) -> Floats:
    """For each element, an ordinary value of the same variable."""
    finite = array[np.isfinite(array)]
    if not len(finite):
        return np.where(array < 0, -1.0, 1.0)
    return np.where(array > 0, finite.max(), np.where(array < 0, finite.min(), finite[0]))


def _from_first_fatal(places: Bools, cures: Callable[[Bools], bool]) -> Bools:
    """The places without those at their start that do no harm, such as padding."""
    rank = np.cumsum(places).reshape(places.shape)
    harmless = bisect_left(
        range(1, places.sum()), True, key=lambda n: not cures(places & (rank > n))
    )
    return places & (rank > harmless)

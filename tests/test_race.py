"""The race counts a wrong or unfinished answer against zerovar."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import precision, race


def test_an_answer_that_is_far_from_the_long_run_or_missing_is_wrong():
    values = pd.DataFrame(1.0, ["a", "b"], list(precision.ERRORS))
    errors = 0.3 * values
    table = values.join((0.4 * values).rename(columns=precision.ERRORS))
    table.loc["b", "sd"] = 2
    assert race.checked(table, values, errors) == {"z": 2, "z at": "sd of b", "wrong": False}
    table.loc["a", "q97.5"] = -2
    assert race.checked(table, values, errors) == {"z": 6, "z at": "q97.5 of a", "wrong": True}
    assert race.checked(table.drop("a"), values, errors)["wrong"]


def test_the_lead_is_over_the_quickest_rival_and_zero_where_zerovar_has_no_time():
    seconds = {
        ("easy", "stan"): [8, 9, 70],
        ("easy", "nutpie"): [6, np.inf, 5],
        ("easy", "zerovar"): [1, 2, 3],
        ("hard", "stan"): [np.inf] * 3,
        ("hard", "nutpie"): [np.inf] * 3,
        ("hard", "zerovar"): [1, np.inf, np.inf],
    }
    rows = [(*key, each) for key, times in seconds.items() for each in times]
    table = race.standings(pd.DataFrame(rows, columns=["model", "tool", "seconds"]))
    assert table["lead"].to_dict() == pytest.approx({"easy": 3, "hard": 0})

"""The first targets of benchmarks/calibration.py: are the errors the size of the true ones?"""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks import calibration

TARGETS = 24  # half as many cannot always tell these errors from their halves
FALSE_ALARM = 0.005  # of each bound


@pytest.fixture(scope="module")
def rows():
    tables = [calibration.calibrate(index, seed=0, evidence=False) for index in range(TARGETS)]
    return pd.concat(tables, ignore_index=True)


def is_calibrated(rows, factor=1.0):
    """Whether the mean |z| fits a coverage of 93% to 99%, with the errors multiplied by `factor`.

    A target's numbers share their draws, and targets are independent. So the standard error is that
    of a ratio of sums over the targets, whatever the correlation within each.
    """
    rows = calibration.above_floor(rows[rows["kind"] != calibration.ATOM])
    by_target = (rows["z"].abs() / factor).clip(upper=calibration.FAR).groupby(rows["target"])
    sums, counts = by_target.sum(), by_target.count()
    mean = sums.sum() / counts.sum()
    relative_error = stats.sem(sums - mean * counts) / sums.mean()
    slack = np.exp(stats.t.isf(FALSE_ALARM, len(sums) - 1) * relative_error)
    high, low = stats.halfnorm.mean() * 1.96 / stats.halfnorm.ppf(calibration.COVERAGE)
    return low / slack <= mean <= high * slack


# One test, so that parallel workers do not each make the slice.
def test_errors_hold_and_would_not_if_halved_or_tripled(rows):
    assert rows["family"].str.match("gaussian|poisson|binomial").any()
    assert rows["z"].notna().all(), set(rows["warning"][rows["z"].isna()])
    assert is_calibrated(rows)
    assert not is_calibrated(rows, 0.5)
    assert not is_calibrated(rows, 3)

    # A target has a far number with at most the sum of its numbers' chances.
    scored = calibration.above_floor(rows)
    chance = calibration.FAR_SHARE * len(scored) / TARGETS
    far = rows[calibration.silently_wrong(rows)]
    assert far["target"].nunique() <= stats.binom.isf(FALSE_ALARM, TARGETS, chance), far

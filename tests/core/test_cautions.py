import numpy as np

from zerovar import Estimate
from zerovar.core.cautions import Caution, Concern, as_text, gathered
from zerovar.files.nested import load_tree, save_tree

JUMP = Caution(Concern.JUMP, "it jumps by 2 along x", ("no variates were used", "Smooth it"))
SLOW = Caution(Concern.RHAT, "R-hat is 1.2", prefix="for sd, ")


def test_the_text_of_an_estimate_follows_its_cautions():
    numbers = [np.ones(2)] * 4
    result = Estimate(*numbers, ("none",) * 2, cautions=(gathered(JUMP, None, SLOW, JUMP), ()))
    text = "it jumps by 2 along x, so no variates were used. Smooth it; for sd, R-hat is 1.2"
    assert result.warning == (text, "")
    assert Estimate(*numbers, ("none",) * 2, ("a", "")).warning == ("a", "")


def test_cautions_come_back_from_a_file_as_they_were(tmp_path):
    save_tree(tmp_path / "c.npz", "x", (JUMP, SLOW))
    found = load_tree(tmp_path / "c.npz", "x")
    assert found == (JUMP, SLOW) and found[0].concern is Concern.JUMP


def test_the_text_of_older_files_is_kept_and_merges_by_all_but_its_figures():
    text = "only 12 draws; only 1,300 draws; a jump in z_1[3]; a jump in z_1[4]"
    found = gathered(text, "")
    assert as_text(found) == text
    assert len(found) == 4 and len({each.topic for each in found}) == 3

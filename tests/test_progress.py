"""The library's functions show long work, where someone is watching."""

import io
import re
import sys
import threading

import pytest
from support import stan_fit

import zerovar
from zerovar import progress

CODE = "parameters { real x; } model { x ~ student_t(9, 0, 1); }"


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self.written = threading.Condition()

    def isatty(self):
        return True

    def write(self, text):
        with self.written:
            self.written.notify_all()
            return super().write(text)

    def shows(self, pattern):
        with self.written:
            return self.written.wait_for(lambda: re.search(pattern, self.getvalue()), timeout=60)


class Notebook(Terminal):
    __module__ = "ipykernel.iostream"

    def isatty(self):
        return False


@pytest.mark.parametrize("kind", [Terminal, Notebook])
def test_a_stage_is_shown_without_a_further_report_and_then_forecast_and_cleared(monkeypatch, kind):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    monkeypatch.setattr(sys, "stderr", stream := kind())
    with progress.shown_progress(True) as report:
        report("Fitting", 0, 1)
        assert stream.shows(r"Fitting: \d\d:\d\d")
        report("Weighing", 1, 10)
        assert stream.shows("Weighing +10%")
        report("Weighing", 4, 10)
        assert stream.shows(r"Weighing +40% .* \d\d:\d\d left")
    assert re.search(r"\r +\r$", stream.getvalue())


def test_nothing_is_shown_of_short_work_or_in_a_log_or_when_turned_off(monkeypatch):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 3600)
    for stream, wanted, watched in [
        (Terminal(), True, True), (Terminal(), False, False), (io.StringIO(), True, False),
    ]:  # fmt: skip
        monkeypatch.setattr(sys, "stderr", stream)
        with progress.shown_progress(wanted) as report:
            assert (report is not None) == watched
            if report:
                report("Weighing", 1, 10)
        assert not stream.getvalue()


@pytest.mark.filterwarnings("ignore::zerovar.ZerovarWarning")
@pytest.mark.parametrize(
    ("name", "options"), [("summarize", {"ess": 5000}), ("refine", {"size": 400}), ("evidence", {})]
)
def test_each_function_reports_its_stages(tmp_path, monkeypatch, name, options):
    (model := tmp_path / "t.stan").write_text(CODE)
    fit, stages = stan_fit(CODE, draws=300)[1], []
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    monkeypatch.setattr(progress, "_REDRAW_SECONDS", 0.001)
    monkeypatch.setattr(progress.Bar, "draw", lambda bar, stage, *_: stages.append(stage))
    monkeypatch.setattr(sys, "stderr", Terminal())
    getattr(zerovar, name)(fit, model, progress=False, **options)
    assert not stages
    getattr(zerovar, name)(fit, model, cores=2, **options)
    assert set(stages) - {"Preparing"}

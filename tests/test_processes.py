"""No worker outlives a kill, and no more are started than there are cores to use."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest
from support import project, snakemake_command

from zerovar.cli.cores import usable_cores
from zerovar.processes import no_orphans

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="forks, and reads /proc")

FORKED = """
from zerovar.core.workers import Workers
list(Workers(2).map("", lambda piece: sum(range(10**15)), 2))
"""
DEAF_GRANDCHILD = """
import subprocess
from zerovar.processes import no_orphans
with no_orphans():
    subprocess.run(["sh", "-c", "trap '' TERM; sleep 600; :"])
"""
CMDSTAN = """
import sys
sys.path[:0] = [{tests!r}, {tests!r} + "/stan"]
from test_cmdstan import *
settings = SamplerSettings(chains=2, warmup=10**9)
import zerovar.stan.engines.cmdstan as engine
engine.REFRESH = 10**9  # a chain that prints would die of its broken pipe
start_executable(EXECUTABLE, read_program(PROPHET / "prophet.stan"), DATA, settings, 1, 2)
"""


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def wait_until(condition):
    for _ in range(2400):
        if condition():
            return
        time.sleep(0.05)
    pytest.fail("waited in vain")


def assert_nothing_outlives(command, sent, busy, folder=None):
    """`busy` tells from the descendants' command lines that the work has begun."""
    family = []

    def has_begun():
        assert parent.poll() is None
        with suppress(psutil.NoSuchProcess):
            family[:] = parent.children(recursive=True)
            return busy([" ".join(each.cmdline()) for each in family])

    parent = psutil.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)
    try:
        wait_until(has_begun)
        parent.send_signal(sent)
        wait_until(lambda: not any(map(is_alive, [parent, *family])))
    finally:
        for process in filter(is_alive, [parent, *family]):
            process.kill()
        parent.wait()


@pytest.mark.parametrize("sent", [signal.SIGTERM, signal.SIGKILL])
def test_forked_workers_end_with_their_parent(sent):
    assert_nothing_outlives([sys.executable, "-c", FORKED], sent, lambda lines: len(lines) >= 2)


def test_programs_end_at_any_depth_and_others_are_spared():
    with no_orphans(), subprocess.Popen(["cat"], stdin=subprocess.PIPE) as bystander:
        command = [sys.executable, "-c", DEAF_GRANDCHILD]
        assert_nothing_outlives(command, signal.SIGKILL, lambda lines: "sleep 600" in lines)
        assert bystander.poll() is None


def test_cmdstans_chains_end(request):
    command = [sys.executable, "-c", CMDSTAN.format(tests=str(request.path.parent))]
    assert_nothing_outlives(
        command, signal.SIGTERM, lambda lines: sum("method=sample" in each for each in lines) == 2
    )


@pytest.mark.parametrize(
    ("command", "sent"),
    [
        ([sys.executable, "-m", "zerovar", "reproduce", "--out", "."], signal.SIGTERM),
        (snakemake_command(), signal.SIGKILL),
    ],
)
def test_the_pipelines_jobs_end(tmp_path, command, sent):
    folder = project(tmp_path, {"only": {"study": "mixing", "settings": {"replicates": 2}}})
    (folder / "scripts/simulate.py").write_text("import os\nos.system('sleep 600')\n")
    assert_nothing_outlives(command, sent, lambda lines: "sleep 600" in lines, folder)


V2 = "0::/a/b", "/ /sys/fs/cgroup rw - cgroup2 cgroup2 rw"
V1 = "3:cpuset:/\n2:cpu,cpuacct:/box/7", "/box/7 /sys/fs/cgroup/cpu rw - cgroup cgroup rw,cpu"


@pytest.mark.parametrize(
    ("system", "files", "cores"),
    [
        (V2, {"a/b/cpu.max": "max 100000"}, 6),
        (V2, {"a/b/cpu.max": "250000 100000"}, 3),
        (V2, {"a/b/cpu.max": "400000 100000", "a/cpu.max": "100000 50000"}, 2),
        (V2, {"cpu.max": "10000 100000"}, 1),
        (V2, {"a/b/cpu.max": "900000 100000", "other/cpu.max": "1000 100000"}, 6),
        (V1, {"cpu/cpu.cfs_quota_us": "200000", "cpu/cpu.cfs_period_us": "100000"}, 2),
        (V1, {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 6),
        (("", ""), {}, 6),
    ],
)
def test_the_cores_are_the_fewest_of_the_mask_and_the_quotas(
    tmp_path, monkeypatch, system, files, cores
):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(6)))
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    files |= {"proc/self/cgroup": system[0], "proc/self/mountinfo": f"30 20 0:26 {system[1]}"}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert usable_cores(tmp_path) == cores


def test_the_default_follows_the_real_affinity_mask():
    code = "import os; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))]);"
    code += "from zerovar.cli.main import main; main(['run', '--help'])"
    shown = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "may use, here 1 " in " ".join(shown.stdout.split())

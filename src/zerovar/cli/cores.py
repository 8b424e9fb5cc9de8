"""How many cores this process may use."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath


def usable_cores(root: Path = Path("/")) -> int:
    """The fewest that the affinity mask and the CPU quotas of the control groups allow.

    Args:
        root: where `proc` and the control groups' mount points are.
    """
    affinity = getattr(os, "sched_getaffinity", None)
    allowed = len(affinity(0)) if affinity else os.cpu_count() or 1
    return min([allowed, *filter(None, map(_quota, _control_groups(root)))])


def _control_groups(root: Path) -> Iterator[Path]:
    """The folders of this process's groups and of those above them, whose quotas hold too."""
    groups = {}
    for line in _lines(root / "proc/self/cgroup"):
        _, controllers, path = line.split(":", 2)
        if not controllers or "cpu" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in _lines(root / "proc/self/mountinfo"):
        mount, _, system = (part.split() for part in line.partition(" - "))
        if system and system[0] in groups:
            # A container's mount starts at its own group, which is then all that can be seen.
            group, top = groups[system[0]], mount[3]
            below = group.relative_to(top) if group.is_relative_to(top) else PurePosixPath()
            yield from (root / mount[4].lstrip("/") / part for part in (below, *below.parents))


def _quota(group: Path) -> int | None:
    """In whole cores. No limit is spelt "max" in version 2, and -1 in version 1."""
    files = ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
    with suppress(ValueError):
        quota, period = (int(n) for f in files for line in _lines(group / f) for n in line.split())
        if quota > 0 and period > 0:
            return math.ceil(quota / period)
    return None


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text(encoding="utf-8", errors="replace").splitlines()
    except OSError:
        return []

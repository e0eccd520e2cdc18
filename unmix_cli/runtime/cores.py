"""How many cores this process may really use, and placing threads on them."""

import math
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path


def available_cores(root: Path = Path("/")) -> int:
    """The CPU affinity, capped by the quota of the process's control group and of its ancestors."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quotas = [_quota(group) for group in _control_groups(root)]
    return max(1, math.ceil(min([cores or 1, *quotas])))


def core_binder(n_threads: int) -> Callable[[], None] | None:
    """With a thread for every core, a function that binds its caller to a core of its own.

    Threads that hand each other the interpreter lock look to some schedulers like one task, and
    are then kept on one core. With fewer threads than cores, the choice is left to the system.
    """
    if not hasattr(os, "sched_getaffinity") or len(os.sched_getaffinity(0)) != n_threads:
        return None
    cores = list(os.sched_getaffinity(0))

    def bind() -> None:
        with suppress(OSError):
            os.sched_setaffinity(0, {cores.pop()})

    return bind


def _control_groups(root: Path) -> list[Path]:
    groups = []
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, own = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                mount = root / "sys/fs/cgroup" / ("cpu" if controllers else "")
                relative = Path(own.lstrip("/"))
                groups += [mount / part for part in (relative, *relative.parents)]
    return groups


def _quota(group: Path) -> float:
    for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):  # cgroup v2, v1
        with suppress(OSError, ValueError, ZeroDivisionError):
            quota, period = map(int, " ".join((group / file).read_text() for file in files).split())
            if quota > 0:
                return quota / period
    return math.inf

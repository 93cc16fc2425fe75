"""The machine's clock, and how much of the machine this process may use."""

import math
import os
from datetime import UTC, datetime
from pathlib import Path

from cslc_s1.config import RunConfig


def now() -> datetime:
    """UTC, without a zone, as every time here is."""
    return datetime.now(UTC).replace(tzinfo=None)


def threads_of(config: RunConfig) -> int:
    """For one burst."""
    return config.worker.threads or available_cores()


def available_cores() -> int:
    """Those that it may run on, and no more than its container's CPU quota."""
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return min(cores, math.ceil(int(quota) / int(period)))
    except (OSError, ValueError):  # no such file, or a quota of "max"
        return cores

"""Time and memory of other processes, as Linux reports them."""

import re
import time
from pathlib import Path
from typing import NamedTuple


class Timing(NamedTuple):
    """Seconds. `cpu` is user and system time on all cores."""

    wall: float
    cpu: float
    first_band: float | None = None


def cpu_seconds(pid):
    """The clock of clock_getcpuclockid(3), which is far finer than the ticks in /proc."""
    return time.clock_gettime(~pid << 3 | 2)


def resident_mib(pid, field="VmRSS"):
    """Zero for a process that has ended. The field VmHWM is the peak."""
    found = re.search(rf"{field}:\s*(\d+) kB", Path(f"/proc/{pid}/status").read_text())
    return int(found[1]) / 1024 if found else 0


def forget_peak(pid):
    Path(f"/proc/{pid}/clear_refs").write_text("5")

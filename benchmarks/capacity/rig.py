"""What the parts share: a target with its verdict, the generator, and the kernel's view of the service."""

import asyncio
import operator
import os
import time
from dataclasses import dataclass
from pathlib import Path

from ippfax.ipp.client import Client
from ippfax.load.run import Run
from ippfax.load.summary import summarise

RELATIONS = {"<": operator.lt, "<=": operator.le, "=": operator.eq, ">=": operator.ge}


@dataclass(frozen=True)
class Target:
    name: str
    figure: float
    relation: str
    limit: float
    note: str = ""

    @property
    def met(self):
        return RELATIONS[self.relation](self.figure, self.limit)

    def __str__(self):
        wanted, verdict = f"{self.relation} {self.limit:,g}", "met" if self.met else "MISSED"
        return f"  {self.name:<44}{round(self.figure, 2):>9,g}  {wanted:<10}{verdict:<8}{self.note}".rstrip()


def load(service, plan):
    """The finished run."""

    async def carry_out():
        async with Client(service.uri) as client:
            run = Run(client, plan)
            await run.carry_out()
            return run

    return asyncio.run(carry_out())


def faultless(service, plan):
    """The summary of a run whose figures would mean nothing if a job had gone wrong."""
    summary = summarise(load(service, plan))
    if summary.mismatches:
        raise SystemExit(f"a job went wrong: {summary.mismatches[0].what}")
    return summary


def _processes(service):
    """The service and its sidecars."""
    lists = Path(f"/proc/{service.pid}/task").glob("*/children")
    return [service.pid, *(int(pid) for each in lists for pid in each.read_text().split())]


def _status(service, field):
    lines = (
        line for pid in _processes(service) for line in Path(f"/proc/{pid}/status").read_text().splitlines()
    )
    return sum(int(line.split()[1]) for line in lines if line.startswith(f"{field}:"))


def resident_mib(service):
    return _status(service, "VmRSS") / 1024


def peak_mib(service):
    return _status(service, "VmHWM") / 1024


def threads(service):
    return _status(service, "Threads")


def descriptors(service):
    return sum(len(os.listdir(f"/proc/{pid}/fd")) for pid in _processes(service))


def cpu_seconds(service):
    """The id is what clock_getcpuclockid(3) gives on Linux; /proc counts only in hundredths."""
    ended = Path(f"/proc/{service.pid}/stat").read_text().rpartition(")")[2].split()[13:15]
    running = sum(time.clock_gettime(~pid << 3 | 2) for pid in _processes(service))
    return running + sum(map(int, ended)) / os.sysconf("SC_CLK_TCK")


def machine_cpu_seconds():
    """Of every process, with what the hypervisor took."""
    user, nice, system, _, _, *rest = map(int, Path("/proc/stat").read_text().split()[1:9])
    return (user + nice + system + sum(rest)) / os.sysconf("SC_CLK_TCK")

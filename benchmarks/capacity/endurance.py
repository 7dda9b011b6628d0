"""Many small jobs, some cut and some broken, on default settings. Nothing may pile up."""

import time

from benchmarks.capacity.rig import Target, cpu_seconds, descriptors, load, resident_mib, threads
from ippfax.load.documents import Document
from ippfax.load.plan import Plan
from ippfax.load.summary import summarise
from tests.support.documents import blocks, fax, photo
from tests.support.service import Service

JOBS = 10_000
STAGES = 10
# Pools and caches fill during the first stages.
WARM_STAGES = 2
SENDERS = 16
# SQLite's two page caches may still be filling. A leak of 600 bytes a job would exceed this.
SLACK_MIB = 4
QUIET_SECONDS = 0.3


def measure(folder, scale):
    jobs = max(1, round(JOBS * scale / STAGES))
    pictures = {"bilevel": (blocks(800, 64), 4), "colour": (photo(400, 64), 1)}
    mix = [(Document(name, fax(each, band_rows=32), 1), weight) for name, (each, weight) in pictures.items()]
    readings, right, seconds = [], 0, 0
    with Service(folder) as service:
        for stage in range(STAGES):
            summary = summarise(
                load(service, Plan(mix, SENDERS, jobs, disconnect=0.03, violate=0.03, seed=stage))
            )
            right += sum(tally.as_expected for tally in summary.conducts.values())
            seconds += summary.seconds
            time.sleep(QUIET_SECONDS)
            readings.append((resident_mib(service), threads(service), descriptors(service)))
        cpu_ms = 1000 * cpu_seconds(service) / (jobs * STAGES)
    note = f"{jobs * STAGES / seconds:.0f} a second, {cpu_ms:.1f} ms of CPU each"
    yield Target("jobs that ended as expected", right, "=", jobs * STAGES, note)
    limits = {"resident memory, MiB": SLACK_MIB, "threads": 0, "file descriptors": 0}
    for (name, limit), series in zip(limits.items(), zip(*readings, strict=True), strict=True):
        growth = max(series[WARM_STAGES:]) - max(series[:WARM_STAGES])
        yield Target(f"growth in {name}", growth, "<=", limit, " ".join(f"{each:.0f}" for each in series))

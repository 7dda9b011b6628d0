"""The measurements. Contenders take turns, so a busy moment hurts all alike. The best run counts."""

import tempfile
from contextlib import contextmanager
from pathlib import Path

from benchmarks.speed.decoding import decoding_seconds, ghostscript_jbig2_seconds
from benchmarks.speed.peers import PEERS, Peer
from benchmarks.speed.rasters import pages_of, require_alike
from benchmarks.speed.receiver import fresh_receiver

# A peer that is this many times slower than the other one is not timed again.
HOPELESS = 2
DECODING_RUNS = 3
SINKS = {
    "PWG Raster": "{printer}",
    "PCL 5": "{printer}?format=pcl",
    "png:": "png:{folder}",
    "pdfraster:": "pdfraster:{folder}",
    "pdfa:": "pdfa:{folder}",
}


def race(case, rounds, work):
    """The first job, in a fresh service, shows memory and proves the pages. Later ones are timed."""
    document, sink = case.path.read_bytes(), f"{{printer}}?dpi={case.dpi}&color={case.color}"
    with _scratch(work) as scratch, fresh_receiver(scratch, sink) as receiver:
        raster = scratch / "raster.pwg"
        with raster.open("wb") as receiver.printer.copy:
            receiver.print(document)
        receiver.printer.copy = None
        results, ours = {"ippfax": _memory(receiver)}, pages_of(raster)
        require_alike(case, "ippfax", ours, ours)
        peers = [Peer.at_its_fastest(name, case) for name in PEERS]
        for peer in peers:
            raster.unlink()
            results[peer.name] = {"settings": peer.settings, "peak_mib": peer.write(raster)}
            require_alike(case, peer.name, pages_of(raster), ours)
        raster.unlink()  # or the disk would be writing it out during the timed runs
        runs = {name: [] for name in results}
        for _ in range(rounds):
            runs["ippfax"].append(receiver.print(document))
            for peer in peers:
                runs[peer.name].append(peer.time())
            best = min(run.wall for name in PEERS for run in runs[name])
            peers = [peer for peer in peers if min(runs[peer.name]).wall < HOPELESS * best]
        decoding = _least(decoding_seconds(case) for _ in range(DECODING_RUNS))
        jbig2 = _least(ghostscript_jbig2_seconds(case, scratch) for _ in range(DECODING_RUNS))
    for name, timings in runs.items():
        results[name] |= _best(timings)
    return {
        "document": case.path.stem,
        "bytes": len(document),
        "output": case.output,
        **results,
        "wall_ratio": min(results[name]["wall"] for name in PEERS) / results["ippfax"]["wall"],
        "cpu_ratio": min(results[name]["cpu"] for name in PEERS) / results["ippfax"]["cpu"],
        "decoding_cpu": decoding,
        "ghostscript_jbig2_cpu": jbig2,
    }


def single_job(path, sink, work):
    """One job in a fresh service, into one of `SINKS` at its default raster."""
    with _scratch(work) as scratch, fresh_receiver(scratch, SINKS[sink]) as receiver:
        timing = receiver.print(path.read_bytes())
        return {"document": path.stem, "sink": sink, **_best([timing]), **_memory(receiver)}


def _memory(receiver):
    idle, peak = receiver.idle_mib, receiver.peak_mib
    return {"idle_mib": idle, "peak_mib": peak, "added_mib": peak - idle}


def _best(timings):
    best = {field: _least(getattr(each, field) for each in timings) for field in timings[0]._fields}
    return best | {"all_walls": [each.wall for each in timings]}


def _least(values):
    return min((value for value in values if value is not None), default=None)


@contextmanager
def _scratch(work):
    """On the disk that holds `work`, because the temporary folder may be memory, where a sync is free."""
    work.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=work) as folder:
        yield Path(folder).absolute()

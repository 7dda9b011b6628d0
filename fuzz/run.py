"""One target's run, in a process of its own. Whatever ends that process abnormally is a finding."""

import os
import re
import shutil
import subprocess
import sys
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from fuzz.build import HOME, HOOKS, LIBRARY, ROOT

# The last resort, for an input that never returns to the worker's own, tighter limits.
HANG_SECONDS = 120
MAX_RESIDENT_MIB = 2048


@dataclass
class Result:
    """`edges` are those that the corpus reaches, in Python and native code together."""

    runs: int
    cpu_seconds: float
    edges: int
    inputs: int
    findings: list[Path]


def run(name, seeds, seconds):
    """The corpus grows from run to run. Earlier findings join it, so one that is not fixed is found again."""
    home = HOME / name
    corpus, findings, log = home / "corpus", home / "findings", home / "log.txt"
    corpus.mkdir(parents=True, exist_ok=True)
    for earlier in _inputs(findings):
        earlier.replace(corpus / f"finding-{earlier.stat().st_mtime_ns}-{earlier.name}")
    for folder in (findings, home / "seeds"):
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
    for number, seed in enumerate(seeds):
        (home / "seeds" / str(number)).write_bytes(seed)

    options = [f"-max_total_time={seconds}" if seconds else "-runs=0", "-print_final_stats=1"]
    options += [f"-timeout={HANG_SECONDS}", f"-rss_limit_mb={MAX_RESIDENT_MIB}", "-report_slow_units=9999"]
    command = [sys.executable, "-m", "fuzz.worker", name, findings, *options, corpus, home / "seeds"]
    with log.open("w") as file:
        worker = subprocess.Popen(command, cwd=ROOT, env=_environment(), stdout=file, stderr=file)
        _, status, usage = os.wait4(worker.pid, 0)
    text = log.read_text(errors="replace")
    runs, edges, inputs = (
        _last(each, text) for each in (r"executed_units: (\d+)", r" cov: (\d+)", r" corp: (\d+)")
    )
    found = _inputs(findings) + ([log] if status or not runs else [])
    return Result(runs, usage.ru_utime + usage.ru_stime, edges, inputs, found)


def _environment():
    sanitizer = Path(find_spec("atheris").origin).parent.parent / "asan_with_fuzzer.so"
    return os.environ | {
        "LD_PRELOAD": f"{sanitizer} {HOOKS}",
        "PYTHONPATH": os.pathsep.join(map(str, (LIBRARY, ROOT / "service"))),
        "PYTHONMALLOC": "malloc",  # Python's own allocator would hide the edges of small buffers
        "ASAN_OPTIONS": "detect_leaks=0:malloc_context_size=0:quarantine_size_mb=64",
    }


def _inputs(folder):
    return sorted(path for path in folder.glob("*") if path.suffix != ".txt")


def _last(pattern, text):
    return int((re.findall(pattern, text) or [0])[-1])

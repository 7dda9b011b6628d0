"""Ghostscript and MuPDF writing PWG Raster, each with whichever of its settings is fastest on the case.

Neither is asked to interpolate, smooth or manage colour. MuPDF cannot write PWG in bands.
"""

import os
import subprocess
import time
from dataclasses import dataclass

from benchmarks.speed.meters import Timing, resident_mib

THREADS = len(os.sched_getaffinity(0))
TRIAL_SHARE = 4  # settings are tried on a quarter of the pages
POLL_SECONDS = 0.005
GHOSTSCRIPT = ("gs", "-q", "-dBATCH", "-dNOPAUSE")


def ghostscript(case, settings, output, pages):
    space, bits = {"bilevel": (3, 1), "rgb": (19, 8)}[case.color]
    raster = [
        "-sDEVICE=pwgraster",
        f"-r{case.dpi}",
        f"-dcupsColorSpace={space}",
        f"-dcupsBitsPerColor={bits}",
    ]
    quick = ["-dNOINTERPOLATE", "-dNOGC", "-dUseFastColor", *settings.split()]
    return [*GHOSTSCRIPT, *raster, *quick, f"-dLastPage={pages}", f"-sOutputFile={output}", "-f", case.path]


def mupdf(case, settings, output, pages):
    raster = ["-F", "pwg", "-r", str(case.dpi), "-c", {"bilevel": "mono", "rgb": "rgb"}[case.color]]
    return ["mutool", "draw", "-q", *raster, "-N", *settings.split(), "-o", output, case.path, f"1-{pages}"]


PEERS = {
    "Ghostscript": (
        ghostscript,
        ["", "-dMaxBitmap=1g", f"-dMaxBitmap=0 -dBufferSpace=16m -dNumRenderingThreads={THREADS}"],
    ),
    "MuPDF": (mupdf, ["-A 0", "-A 0 -D -L", "-A 0 -P"]),
}


@dataclass
class Peer:
    name: str
    case: object
    settings: str

    @classmethod
    def at_its_fastest(cls, name, case):
        pages = -(-case.pages // TRIAL_SHARE)
        candidates = [cls(name, case, settings) for settings in PEERS[name][1]]
        return min(candidates, key=lambda peer: peer.time(pages).wall)

    def time(self, pages=None):
        return timed(self._command(os.devnull, pages))

    def write(self, path):
        """Returns the peak of resident memory in MiB. A child's rusage would include this process's own."""
        peak = 0
        with subprocess.Popen(self._command(path), stderr=subprocess.DEVNULL) as process:
            while process.poll() is None:
                peak = max(peak, resident_mib(process.pid, "VmHWM"))
                time.sleep(POLL_SECONDS)
        _require_success(process)
        return peak

    def _command(self, output, pages=None):
        return PEERS[self.name][0](self.case, self.settings, output, pages or self.case.pages)


def timed(command):
    began = time.perf_counter()
    process = subprocess.Popen(command, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    wall, process.returncode = time.perf_counter() - began, os.waitstatus_to_exitcode(status)
    _require_success(process)
    return Timing(wall, usage.ru_utime + usage.ru_stime)


def versions():
    def first_line(*command):
        found = subprocess.run(command, capture_output=True, text=True)
        return (found.stdout or found.stderr).splitlines()[0].split()[-1]

    return {"Ghostscript": first_line("gs", "--version"), "MuPDF": first_line("mutool", "-v")}


def _require_success(process):
    if process.returncode:
        raise SystemExit(f"Status {process.returncode} from: {' '.join(map(str, process.args))}")

"""Races a Print-Job through the running service against Ghostscript and MuPDF, all writing PWG Raster.

The service has its default, durable settings and prints to a socket that discards. It is timed from the
sender's connection to the completed job. A peer is timed as a whole process that writes to /dev/null.
Prints tables, and leaves speed.json and speed.svg. The exit status is 1 if a target was missed. Linux only.
"""

import argparse
import json
import platform
import re
import shutil
import sys
from pathlib import Path

from benchmarks.speed import documents, peers, report
from benchmarks.speed.cases import cases_in
from benchmarks.speed.races import SINKS, race, single_job

WORK = Path(__file__).parents[2] / "build" / "bench"


def arguments():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="PDF files to use instead of the standard six")
    parser.add_argument("--only", default="", metavar="TEXT", help="only documents with this in their name")
    parser.add_argument("--rounds", type=int, default=7, help="timed rounds for each row (default 7)")
    parser.add_argument("--long", type=int, default=2000, metavar="PAGES", help="the long job (default 2000)")
    parser.add_argument(
        "--work", type=Path, default=WORK, help="for documents and results (default build/bench)"
    )
    options = parser.parse_args()
    if min(options.rounds, options.long) < 1:
        parser.error("--rounds and --long are at least 1")
    if not (shutil.which("gs") and shutil.which("mutool")):
        parser.error("install Ghostscript and MuPDF: ghostscript and mupdf-tools on Debian")
    return options


def machine():
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    tools = ", ".join(f"{name} {version}" for name, version in peers.versions().items())
    processor = model[1] if model else platform.machine()
    return f"{peers.THREADS} cores of {processor}, Python {platform.python_version()}, {tools}"


def say(text):
    print(text, file=sys.stderr, flush=True)


def main():
    options = arguments()
    say("Preparing documents")
    folder = options.folder or documents.standard_folder(options.work / "documents")
    long = documents.long_document(options.work / "long", options.long)
    if not (cases := [case for case in cases_in(folder) if options.only in case.path.name]):
        raise SystemExit(f"No document to measure in {folder}")
    results = {"machine": machine(), "races": [], "jobs": []}
    for case in cases:
        say(f"{case.path.stem} to {case.output}")
        results["races"].append(race(case, options.rounds, options.work))
    for path, sink in [*((cases[0].path, sink) for sink in SINKS), (long, "PWG Raster")]:
        say(f"{path.stem} to {sink}")
        results["jobs"].append(single_job(path, sink, options.work))
    results["missed"] = list(report.misses(results))
    (options.work / "speed.json").write_text(json.dumps(results, indent=1) + "\n")
    (options.work / "speed.svg").write_text(report.chart(results), "utf-8")
    print(report.tables(results), *(f"Missed: {miss}." for miss in results["missed"]), sep="\n\n")
    say(f"JSON and chart: {options.work}/speed.json and speed.svg")
    return bool(results["missed"])


if __name__ == "__main__":
    sys.exit(main())

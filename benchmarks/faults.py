"""Kills the real service again and again while its printer and its disk fail, then audits every fax.

    python -m benchmarks.faults [--kills 200] [--seed 1]

The seed fixes the documents and the faults; where in the service each kill lands is up to the scheduler.
The disk is a small tmpfs in a private mount namespace. The exit status is 1 if a promise was broken.
"""

import argparse
import contextlib
import http.client
import itertools
import json
import os
import random
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from PIL import Image

from ippfax.ipp.codes import Status
from tests.support.documents import blocks, fax
from tests.support.printers import Habit, SocketPrinter, wait_until
from tests.support.pwg import read_pwg
from tests.support.service import Service

UNSHARE = ("unshare", "--mount", "--map-root-user")
SENDERS = 3
SETTLE_SECONDS = 300
# A small reserve, so that jobs run into the full disk and are not just turned away at the door.
SETTINGS = """
[limits]
min_free_bytes = 65536
printer_wait_seconds = 0.3
[retry]
first_seconds = 0.05
max_seconds = 0.2
"""


@dataclass
class Sent:
    """`answer` is accepted, refused, cut (by the sender) or unanswered (the service died first)."""

    name: str
    data: bytes
    pages: list[bytes]
    valid: bool
    answer: str = "unanswered"


def make_fax(number, dice):
    height = dice.choice([120, 300, 900])
    pictures = [blocks(800, height, number * 8 + page) for page in range(dice.randint(1, 4))]
    data, valid = fax(*pictures, band_rows=100), dice.random() > 0.1
    data = data if valid else data[: dice.randrange(20, len(data) - 10)]
    return Sent(f"fax-{number}", data, [picture.tobytes() for picture in pictures], valid)


def send(service, sent, dice):
    cut_at = dice.randrange(len(sent.data)) if dice.random() < 0.1 else None
    with contextlib.closing(service.upload(job_name=sent.name)) as upload:
        for at in range(0, len(sent.data), 4096):
            if cut_at is not None and at + 4096 > cut_at:
                sent.answer, sent.valid = "cut", False
                return
            upload.send(sent.data[at : at + 4096])
            time.sleep(dice.random() * 0.01)
        reply = upload.finish()
        sent.answer = "accepted" if getattr(reply, "code", None) == Status.SUCCESSFUL_OK else "refused"


def keep_sending(service, numbers, seed, record, stop):
    while not stop.is_set():
        number = next(numbers)
        dice = random.Random(f"{seed}/{number}")
        record.append(sent := make_fax(number, dice))
        with contextlib.suppress(OSError, http.client.HTTPException):
            send(service, sent, dice)
        stop.wait(dice.random() * 0.2)


def printer_faults(dice):
    while True:
        yield from dice.sample(["off", "resets", "stalls", "works", "works"], 5)


def upset_printer(printer, fault, dice):
    printer.off() if fault == "off" else printer.on()
    habit = {"resets": "reset_after", "stalls": "stall_after"}.get(fault)
    printer.habits[:] = [Habit(**{habit: dice.randrange(2000, 9000)}) for _ in range(2)] if habit else []
    return f"printer {fault}"


def fill(path):
    with contextlib.suppress(OSError), path.open("ab", buffering=0) as file:
        while True:
            file.write(bytes(1 << 20))


def storm(service, printer, kills, seed):
    """Returns the faxes sent and how often each fault was staged."""
    dice, numbers, record, staged = random.Random(seed), itertools.count(1), [], Counter()
    filler = service.data / "filler"
    for life, fault in zip(range(kills), printer_faults(dice), strict=False):
        staged[upset_printer(printer, fault, dice)] += 1
        if dice.random() < 0.1:
            with subprocess.Popen(service.command, cwd=service.folder, stderr=subprocess.DEVNULL) as early:
                time.sleep(dice.uniform(0.2, 0.7))
                early.kill()
            staged["extra kills during start-up"] += 1
        service.start()
        stop = threading.Event()
        job = (service, numbers, seed, record, stop)
        senders = [threading.Thread(target=keep_sending, args=job, daemon=True) for _ in range(SENDERS)]
        for sender in senders:
            sender.start()
        wait_until(lambda: any(sent.answer == "accepted" for sent in record), "a first accepted fax")
        time.sleep(dice.uniform(0, 0.5))
        # The disk fills in one life, is still full at the next start, and is freed in that life.
        if life % 5 == 2:
            fill(filler)
            staged["disk filled"] += 1
        else:
            filler.unlink(missing_ok=True)
        time.sleep(dice.uniform(0, 0.5))
        service.kill()
        stop.set()
        for sender in senders:
            sender.join()
    filler.unlink(missing_ok=True)
    return record, staged


def settle(service, printer):
    """Mends everything, and returns the jobs by name once none is left to do."""
    printer.habits.clear()
    printer.on()
    printer.resume()
    command = [sys.executable, "-m", "ippfax", "jobs", "--data", service.data, "--json"]
    deadline = time.monotonic() + SETTLE_SECONDS
    with service:
        while True:
            jobs = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
            if all(job["finished"] for job in jobs) or time.monotonic() > deadline:
                return {job["name"]: job for job in jobs}
            time.sleep(0.2)


def faults_of(sent, job, printed, data):
    """What is wrong with the fate of one fax."""
    state = job["state"] if job else "unknown"
    if state != "completed":
        if sent.answer == "accepted" or state not in ("aborted", "unknown"):
            yield f"is {state}"
        return
    if sent.answer in ("refused", "cut") or not sent.valid:
        yield "is shown as completed"
    if not all(printed[page] for page in sent.pages):
        yield "has pages that never reached the printer"
    filed = sorted(data.glob(f"pages/{job['id']:06}-*/*"))
    if [Image.open(path).tobytes() for path in filed] != sent.pages:
        yield "is not whole in the folder"
    if (data / "originals" / f"{job['id']}.original").read_bytes() != sent.data:
        yield "has a damaged original"


def audit(record, jobs, printer, service):
    """Returns the broken promises and the number of accepted faxes that were printed more than once."""
    streams = [job.data for job in printer.jobs if job.whole]
    printed = Counter(page.rows for each in streams for page in read_pwg(each, partial=True) if page.complete)
    broken = [
        f"{sent.name} ({sent.answer}) {fault}"
        for sent in record
        for fault in faults_of(sent, jobs.get(sent.name), printed, service.data)
    ]
    kept = {f"{job['id']}.original" for job in jobs.values() if job["kept"]}
    broken += [f"{name} belongs to no job" for name in set(os.listdir(service.data / "originals")) - kept]
    if "Traceback" in service.log():
        broken.append("the service logged a traceback:\n" + service.log().partition("Traceback")[2][:3000])
    accepted = [sent for sent in record if sent.answer == "accepted"]
    return broken, sum(any(printed[page] > 1 for page in sent.pages) for sent in accepted)


def run(folder, kills, seed):
    with SocketPrinter() as printer:
        sinks = [f"{printer.uri}?timeout=1&linger=1", f"png:{folder}/data/pages?name={{id}}"]
        flags = ["--dpi", "300", "--color", "bilevel", "--sink", sinks[0], "--sink", sinks[1]]
        service = Service(folder, *flags, config=SETTINGS)
        service.data.mkdir()
        size = f"size={16 + kills // 2}m"
        subprocess.run(["mount", "--types", "tmpfs", "--options", size, "faults", service.data], check=True)
        try:
            record, staged = storm(service, printer, kills, seed)
            broken, repeated = audit(record, settle(service, printer), printer, service)
        finally:
            if service.process:
                service.kill()
            subprocess.run(["umount", "--lazy", service.data], check=True)
    answers = Counter(sent.answer for sent in record)
    summary = {"kills": kills, "seed": seed, "staged": staged, "faxes": answers}
    print(json.dumps(summary | {"printed twice": repeated, "broken promises": broken}, indent=2))
    return 1 if broken else 0


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--inside", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if not options.inside:
        os.execvp(UNSHARE[0], [*UNSHARE, sys.executable, "-m", __spec__.name, "--inside", *sys.argv[1:]])
    with tempfile.TemporaryDirectory() as folder:
        return run(Path(folder), options.kills, options.seed)


if __name__ == "__main__":
    sys.exit(main())

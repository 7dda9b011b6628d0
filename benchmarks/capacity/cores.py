"""Two busy senders against one, in alternating rounds so that both meet the same machine."""

import time

from benchmarks.capacity.rig import Target, cpu_seconds, faultless
from ippfax.load.documents import built_in
from ippfax.load.plan import Plan
from tests.support.service import Service

ROUNDS = 3
ROUND_SECONDS = 3


def measure(folder, scale):
    """The default sink is a folder. A printer takes one job at a time, however many are sent."""
    with Service(folder) as service:
        for name in ("report", "mixed"):
            mix = [(built_in(name), 1)]
            faultless(service, Plan(mix, senders=2, jobs=2))
            rounds = [[_round(service, mix, senders, scale) for senders in (1, 2)] for _ in range(ROUNDS)]
            one, two = sorted(rounds, key=lambda pair: pair[1][0] / pair[0][0])[ROUNDS // 2]
            note = f"{one[0]:.1f} and {two[0]:.1f} pages a second; the service used {one[1]:.2f} and"
            note += f" {two[1]:.2f} cores, the generator {two[2]:.2f}"
            yield Target(f"two senders against one, {name}", two[0] / one[0], ">=", 1.6, note)


def _round(service, mix, senders, scale):
    """Pages a second, and the cores that the service and the generator kept busy."""
    theirs, ours = cpu_seconds(service), time.process_time()
    summary = faultless(service, Plan(mix, senders, jobs=10_000, seconds=ROUND_SECONDS * scale))
    theirs, ours = cpu_seconds(service) - theirs, time.process_time() - ours
    return summary.pages_per_second, theirs / summary.seconds, ours / summary.seconds

"""A small version of benchmarks/capacity. Only what does not depend on the machine's speed is judged."""

import json
import subprocess
import sys
from pathlib import Path

from benchmarks.capacity.rig import Target


def test_a_small_crowd_is_delivered_exactly():
    command = [sys.executable, "-m", "benchmarks.capacity", "crowd-png", "--scale", "0.05", "--json"]
    run = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert run.stdout, run.stderr
    report = json.loads(run.stdout)
    assert run.returncode == (not report["met"])
    exact = next(target for target in report["targets"] if "exactly" in target["name"])
    assert (exact["figure"], exact["met"]) == (10, True)


def test_a_figure_on_the_wrong_side_of_its_limit_is_missed():
    for figure, relation, limit in ((199, "=", 200), (100, "<", 100), (401, "<=", 400), (1.59, ">=", 1.6)):
        assert "MISSED" in str(Target("target", figure, relation, limit))

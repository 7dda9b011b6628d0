"""Builds, seeds and runs the targets. The exit status is 1 if there is a finding."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec

import click

from fuzz.build import ROOT, build
from fuzz.run import run
from fuzz.seeds import seeds
from fuzz.targets import TARGETS

ROW = "{:<10}{:>10}{:>8}{:>8}{:>8}{:>10}"


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(TARGETS)))
@click.option("--seconds", type=click.IntRange(0), default=300, help="For each target; 0 only replays.")
@click.option("--jobs", type=click.IntRange(1), default=1, help="Targets that run at once.")
def main(names, seconds, jobs):
    """Fuzz the named targets, or all of them."""
    if not shutil.which("clang") or not find_spec("atheris"):
        raise click.UsageError("fuzzing needs atheris from pip, and Debian's clang and libclang-rt-14-dev")
    build(jobs)
    inputs, findings = {name: seeds(name) for name in names or TARGETS}, []
    click.echo(ROW.format("target", "runs", "CPU s", "edges", "corpus", "findings"))
    with ThreadPoolExecutor(jobs) as pool:
        results = pool.map(lambda name: run(name, inputs[name], seconds), inputs)
        for name, result in zip(inputs, results, strict=True):
            figures = result.runs, round(result.cpu_seconds), result.edges, result.inputs
            click.echo(ROW.format(name, *figures, len(result.findings)))
            findings += result.findings
    for path in findings:
        click.echo(f"finding: {path.relative_to(ROOT)}")
    raise SystemExit(1 if findings else 0)


if __name__ == "__main__":
    main(prog_name="python -m fuzz")

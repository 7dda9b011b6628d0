"""`ippfax jobs`. Listing only reads the database, so it works beside a running service."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import click

from ippfax.jobs.errors import DataFolderError
from ippfax.jobs.folder import DATABASE
from ippfax.jobs.listing import summary
from ippfax.jobs.records import Job, Query
from ippfax.jobs.store import Store
from ippfax.settings.errors import SettingsError
from ippfax.settings.loader import load_settings

BATCH = 500
ROW = "{:>6}  {:<16}  {:<10}  {:>5}  {:<16}  {:<24}  {}"


@click.group(invoke_without_command=True)
@click.option("--config", type=click.Path(path_type=Path), metavar="FILE", help="Settings file.")
@click.option("--data", metavar="DIR", help="The service's data folder.")
@click.option("--json", "as_json", is_flag=True, help="Print a JSON array.")
@click.pass_context
def command(context: click.Context, config: Path | None, data: str | None, as_json: bool) -> None:
    """List the received jobs, oldest first."""
    try:
        context.obj = settings = load_settings(config, {"data": data})
    except SettingsError as error:
        raise click.UsageError(str(error)) from error
    if context.invoked_subcommand:
        return
    if not settings.data.is_dir():
        raise click.UsageError(f"there is no data folder at {settings.data}; name it with --data")
    try:
        (_print_json if as_json else _print_table)(_jobs(settings.data / DATABASE))
    except DataFolderError as error:
        raise click.ClickException(str(error)) from error
    except sqlite3.Error as error:
        raise click.ClickException(f"cannot read the job database: {error}") from error


def _jobs(database: Path) -> Iterator[Job]:
    if not database.exists():
        return
    with closing(Store(database)) as store:
        after = 0
        while jobs := store.find(Query(after=after, oldest_first=True, limit=BATCH)):
            yield from jobs
            after = jobs[-1].id


def _print_json(jobs: Iterator[Job]) -> None:
    empty = True
    for job in jobs:
        click.echo(("[\n" if empty else ",\n") + json.dumps(summary(job)), nl=False)
        empty = False
    click.echo("[]" if empty else "\n]")


def _print_table(jobs: Iterator[Job]) -> None:
    empty = True
    for job in jobs:
        if empty:
            click.echo(ROW.format("ID", "RECEIVED", "STATE", "PAGES", "SENDER", "NAME", "NOTE").rstrip())
            empty = False
        request, when = job.request, f"{job.created.astimezone():%Y-%m-%d %H:%M}"
        sender = request.owner or request.sender or request.sender_address
        note = job.message or next(
            (f"{each.sink}: {each.error}" for each in job.deliveries if each.error), ""
        )
        texts = (_plain(sender, 16), _plain(request.name, 24), _plain(note))
        click.echo(ROW.format(job.id, when, job.state, job.document.pages, *texts).rstrip())
    if empty:
        click.echo("No jobs yet.")


def _plain(text: str, width: int | None = None) -> str:
    """A sender's text cannot move the cursor or start a line."""
    text = "".join(character if character.isprintable() else "?" for character in text)
    return text if not width or len(text) <= width else text[: width - 3] + "..."

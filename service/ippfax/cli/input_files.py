"""The FILE... of `convert` and `send`. A file may be read twice, so a pipe is saved first."""

import shutil
import tempfile
from pathlib import Path

import click


def _saved(context: click.Context, _: click.Parameter, paths: tuple[Path, ...]) -> tuple[Path, ...]:
    return tuple(_copy(context, path) if path == Path("-") or path.is_fifo() else path for path in paths)


def _copy(context: click.Context, path: Path) -> Path:
    try:
        # The root context is closed even if a later argument turns out to be wrong.
        folder = context.find_root().with_resource(tempfile.TemporaryDirectory(prefix="ippfax-"))
        copy = Path(folder, "stdin" if path == Path("-") else path.name)
        with click.open_file(path, "rb") as source, copy.open("wb") as file:
            if source.isatty():
                raise click.BadParameter("- reads a file from standard input, which is a terminal here")
            shutil.copyfileobj(source, file)
    except OSError as error:
        raise click.ClickException(f"cannot save {path} in a temporary file: {error.strerror}") from error
    return copy


input_files = click.argument(
    "files",
    metavar="FILE...",
    nargs=-1,
    required=True,
    type=click.Path(exists=True, dir_okay=False, allow_dash=True, path_type=Path),
    callback=_saved,
)

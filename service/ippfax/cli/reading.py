"""What `render` and `check` share: the options of a policy, and a file fed through a reader."""

import io
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import click

from pdfis import Event, Identity, Policy, Reader

Command = TypeVar("Command", bound=Callable[..., Any])

READ_BYTES = 256 << 10

_PEM_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
_OPTIONS = [
    click.argument("file", type=click.File("rb")),
    click.option("--password", envvar="IPPFAX_PASSWORD", help="Opens an encrypted document."),
    click.option(
        "--certificate", type=_PEM_FILE, help="The PEM certificate that a document is encrypted to."
    ),
    click.option("--key", type=_PEM_FILE, help="Its private key, if that is in a file of its own."),
    click.option("--trust", type=_PEM_FILE, multiple=True, help="PEM certificates that vouch for signers."),
    click.option("--strict", is_flag=True, help="Treat notices as fatal."),
]


def document_options(command: Command) -> Command:
    """Adds FILE and the options that `policy_from` takes."""
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def policy_from(
    password: str | None, certificate: Path | None, key: Path | None, trust: tuple[Path, ...], strict: bool
) -> Policy:
    if key and not certificate:
        raise click.UsageError("--key needs --certificate")
    identities = (
        (Identity(certificate.read_bytes(), (key or certificate).read_bytes()),) if certificate else ()
    )
    anchors = tuple(path.read_bytes() for path in trust)
    if identities or anchors:
        _check_pem(identities, anchors)
    passwords = () if password is None else (password,)
    return Policy(strict=strict, passwords=passwords, identities=identities, trust_anchors=anchors)


def _check_pem(identities: tuple[Identity, ...], anchors: tuple[bytes, ...]) -> None:
    from pdfis.security.keys import load_certificates, load_private_key

    try:
        for identity in identities:
            load_private_key(identity)
        for anchor in anchors:
            load_certificates(anchor)
    except ValueError as error:
        raise click.UsageError(str(error)) from None


def events_of(file: io.BufferedIOBase, reader: Reader) -> Iterator[Event]:
    """Takes whatever has arrived, so that a pipe is rendered while it is still being written."""
    with reader:
        while data := file.read1(READ_BYTES):
            reader.feed(data)
            yield from reader.events()
        reader.finish()
        yield from reader.events()

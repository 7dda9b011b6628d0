"""The options that `convert` and `send` share. Keys and certificates are checked before any work starts."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from ippfax.sending.document import Recipe
from pdfis.options import ColorMode, Identity
from pdfis.producer import CertificateEncryption, PasswordEncryption
from pdfis.producer.geometry import HIGHEST_DPI, LOWEST_DPI
from pdfis.security.keys import load_certificates, load_private_key, rsa_public_key

FILE = click.Path(exists=True, dir_okay=False, path_type=Path)


@functools.cache  # once, not for every page
def warn(message: str) -> None:
    click.echo(f"Warning: {message}", err=True)


def secret_option(flag: str, help: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """An option that can also come from the environment, which other users cannot read."""
    variable = "IPPFAX_SEND_" + flag.removeprefix("--").replace("-", "_").upper()
    return click.option(flag, metavar="TEXT", envvar=variable, show_envvar=True, help=help)


_OPTIONS = [
    click.option("--keep-size", is_flag=True, help="Do not shrink pages wider than A4."),
    click.option(
        "--color",
        type=click.Choice([mode.value for mode in ColorMode]),
        default=ColorMode.RGB.value,
        show_default=True,
        help="The most colour to keep.",
    ),
    click.option(
        "--dpi",
        type=click.IntRange(LOWEST_DPI, HIGHEST_DPI),
        default=LOWEST_DPI,
        show_default=True,
        help="Resolution for PDF pages with text or drawings.",
    ),
    secret_option("--password", "Opens encrypted input."),
    secret_option("--encrypt-password", "Encrypt with this password."),
    click.option(
        "--encrypt-for", type=FILE, multiple=True, help="Encrypt for this PEM certificate; repeatable."
    ),
    click.option("--sign", type=FILE, help="Sign with this PEM certificate or chain."),
    click.option("--sign-key", type=FILE, help="Its private key, unless that is in the same file."),
]


def recipe_options(command: Callable[..., None]) -> Callable[..., None]:
    """Adds the options and hands them to the command as `recipe`."""

    @functools.wraps(command)
    def with_recipe(keep_size: bool, color: str, dpi: int, password: str | None, **others: Any) -> None:
        encryption = _encryption(others.pop("encrypt_password"), others.pop("encrypt_for"))
        signer = _signer(others.pop("sign"), others.pop("sign_key"))
        command(recipe=Recipe(keep_size, ColorMode(color), dpi, password, encryption, signer), **others)

    decorated: Callable[..., None] = with_recipe
    for option in reversed(_OPTIONS):
        decorated = option(decorated)
    return decorated


def _encryption(
    password: str | None, recipients: tuple[Path, ...]
) -> PasswordEncryption | CertificateEncryption | None:
    if password is not None and recipients:
        raise click.UsageError("give --encrypt-password or --encrypt-for, not both")
    if password == "":
        raise click.BadParameter("an empty password protects nothing", param_hint="--encrypt-password")
    if password:
        return PasswordEncryption(password)
    for path in recipients:
        try:
            rsa_public_key(load_certificates(path.read_bytes())[0])
        except ValueError as error:
            raise click.BadParameter(f"{path}: {error}", param_hint="--encrypt-for") from error
    return CertificateEncryption(tuple(path.read_bytes() for path in recipients)) if recipients else None


def _signer(certificate: Path | None, key: Path | None) -> Identity | None:
    if certificate is None:
        if key:
            raise click.UsageError("--sign-key needs --sign")
        return None
    identity = Identity(certificate.read_bytes(), (key or certificate).read_bytes())
    try:
        load_private_key(identity)
    except ValueError as error:
        raise click.BadParameter(str(error), param_hint="--sign") from error
    return identity

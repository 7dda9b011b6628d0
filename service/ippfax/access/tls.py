"""The receiver's TLS identity: the supplied certificate, or one made at first start and then kept."""

import logging
import os
import socket
import ssl
import subprocess
import sys
from pathlib import Path

from ippfax.ipp.client_tls import fingerprint_of
from ippfax.settings.errors import SettingsError
from ippfax.settings.files import read_text
from ippfax.settings.model import Settings, TlsSettings

log = logging.getLogger(__name__)


def server_context(settings: Settings) -> ssl.SSLContext:
    """Call it with the data folder locked. Raises `SettingsError`, or OSError if the folder is unwritable."""
    tls = settings.tls
    certificate, key = (tls.certificate, tls.key) if tls.certificate else _own_files(settings)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    # Sent TLS 1.3 session tickets, a libcups 2.4 client with a timeout (ipptool -T) reconnects for ever.
    context.num_tickets = 0
    pem = read_text(certificate, "tls.certificate")
    try:
        context.load_cert_chain(certificate, key, password="")
    except OSError as error:
        raise SettingsError(
            f"tls.certificate and tls.key: {certificate} and {key or certificate} are not a PEM certificate "
            f"and its unencrypted key ({error.strerror})"
        ) from None
    _trust_clients(context, tls)
    first = ssl.PEM_HEADER + pem.partition(ssl.PEM_HEADER)[2].partition(ssl.PEM_FOOTER)[0] + ssl.PEM_FOOTER
    log.info(
        "TLS certificate %s has SHA-256 %s", certificate, fingerprint_of(ssl.PEM_cert_to_DER_cert(first))
    )
    return context


def _trust_clients(context: ssl.SSLContext, tls: TlsSettings) -> None:
    if not tls.client_ca:
        return
    try:
        context.load_verify_locations(tls.client_ca)
    except OSError as error:
        raise SettingsError(f"tls.client_ca: cannot use {tls.client_ca}: {error.strerror}") from None
    context.verify_mode = ssl.CERT_OPTIONAL  # demanded for jobs, not for the printer's description


def _own_files(settings: Settings) -> tuple[Path, Path]:
    certificate, key = settings.data / "tls" / "certificate.pem", settings.data / "tls" / "key.pem"
    if not (certificate.exists() and key.exists()):
        machine = socket.gethostname()
        names = [*settings.tls.names, machine, f"{machine.partition('.')[0]}.local", settings.host]
        certificate_pem, key_pem = _generated([*names, "localhost", "127.0.0.1", "::1"])
        certificate.parent.mkdir(exist_ok=True)
        certificate.unlink(missing_ok=True)
        _publish(key, key_pem, 0o600)
        _publish(certificate, certificate_pem, 0o644)
    return certificate, key


def _publish(path: Path, data: bytes, mode: int) -> None:
    draft = path.with_suffix(".part")
    with open(draft, "wb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)


def _generated(names: list[str]) -> list[bytes]:
    """A certificate and its key. `cryptography` would stay in this process for good, at over 10 MiB."""
    run = subprocess.run(
        [sys.executable, "-P", "-m", "ippfax.access.self_signed", *names], capture_output=True
    )
    if run.returncode:
        cause = run.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise OSError(f"cannot make a TLS certificate for {', '.join(names)}: {cause}")
    return run.stdout.split(b"\0")

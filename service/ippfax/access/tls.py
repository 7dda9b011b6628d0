"""The receiver's TLS identity: the supplied certificate, or one made at first start and then kept."""

import logging
import os
import socket
import ssl
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address
from pathlib import Path

from ippfax.ipp.client_tls import fingerprint_of
from ippfax.settings.errors import SettingsError
from ippfax.settings.files import read_text
from ippfax.settings.model import Settings, TlsSettings

log = logging.getLogger(__name__)

# Senders pin this certificate, so it should outlast the machine.
VALIDITY = timedelta(days=20 * 365)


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
        certificate_pem, key_pem = self_signed([*names, "localhost", "127.0.0.1", "::1"])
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


def self_signed(names: list[str]) -> tuple[bytes, bytes]:
    """A certificate for these host names and addresses, and its key, both PEM."""
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    def alternative(name: str) -> x509.GeneralName:
        try:
            return x509.IPAddress(ip_address(name))
        except ValueError:
            return x509.DNSName(name.encode("idna").decode())

    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, names[0][:64])])
    certificate = (
        x509.CertificateBuilder(subject, subject, key.public_key(), x509.random_serial_number())
        .not_valid_before(now - timedelta(days=1))
        .not_valid_after(now + VALIDITY)
        .add_extension(x509.SubjectAlternativeName(map(alternative, dict.fromkeys(names))), critical=False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    key_pem = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return certificate.public_bytes(pem), key_pem

"""Makes the receiver's own certificate. The service runs this as a program, and never imports it."""

import sys
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

# Senders pin this certificate, so it should outlast the machine.
VALIDITY = timedelta(days=20 * 365)


def self_signed(names: list[str]) -> tuple[bytes, bytes]:
    """A certificate for these host names and addresses, and its key, both PEM."""
    alternatives = dict.fromkeys(map(_alternative, names))
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    common_name = str(next(iter(alternatives)).value)[:64]
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, common_name)])
    certificate = (
        x509.CertificateBuilder(subject, subject, key.public_key(), x509.random_serial_number())
        .not_valid_before(now - timedelta(days=1))
        .not_valid_after(now + VALIDITY)
        .add_extension(x509.SubjectAlternativeName(alternatives), critical=False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    key_pem = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return certificate.public_bytes(pem), key_pem


def _alternative(name: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ip_address(name.strip("[]").partition("%")[0]))
    except ValueError:
        return x509.DNSName(name.encode("idna").decode())


if __name__ == "__main__":
    sys.stdout.buffer.write(b"\0".join(self_signed(sys.argv[1:])))

"""RSA certificates for tests. Keys are slow to make, so each name has one for the whole run."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cache

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from pdfis.options import Identity

USAGES = (
    *("digital_signature", "content_commitment", "key_encipherment", "data_encipherment", "key_agreement"),
    *("key_cert_sign", "crl_sign", "encipher_only", "decipher_only"),
)


@cache
def key_of(name):
    return rsa.generate_private_key(65537, 2048)


@dataclass
class Holder:
    certificate: x509.Certificate
    key: rsa.RSAPrivateKey

    @property
    def pem(self):
        return self.certificate.public_bytes(serialization.Encoding.PEM)

    @property
    def der(self):
        return self.certificate.public_bytes(serialization.Encoding.DER)

    def identity(self, *chain):
        key = self.key.private_bytes(
            serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        )
        return Identity(b"".join(each.pem for each in (self, *chain)), key)

    def save(self, path):
        """Writes the certificate and its key to one file."""
        path.write_bytes(self.pem + self.identity().private_key)
        return path


def key_usage(*allowed):
    return x509.KeyUsage(**{usage: usage in allowed for usage in USAGES})


def issue(name, issuer=None, *extensions, days=(-1, 1), key=None):
    """A certificate with critical `extensions`, in force between `days` from now; self-signed by default."""
    key, subject = key or key_of(name), x509.Name.from_rfc4514_string(f"CN={name}")
    start, end = (datetime.now(UTC) + timedelta(each) for each in days)
    issuer_name = issuer.certificate.subject if issuer else subject
    builder = x509.CertificateBuilder(
        issuer_name, subject, key.public_key(), x509.random_serial_number(), start, end
    )
    for extension in extensions:
        builder = builder.add_extension(extension, critical=True)
    return Holder(builder.sign(issuer.key if issuer else key, hashes.SHA256()), key)


def authority(name, issuer=None, *extensions, path_length=None, **options):
    return issue(name, issuer, x509.BasicConstraints(True, path_length), *extensions, **options)

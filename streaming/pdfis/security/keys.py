"""PEM text to certificates and RSA keys. What cannot be used raises a `ValueError` that says why."""

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import load_pem_private_key

from pdfis.options import Identity


def load_certificates(pem: bytes) -> list[x509.Certificate]:
    try:
        return x509.load_pem_x509_certificates(pem)
    except (ValueError, x509.InvalidVersion) as error:
        raise ValueError("the certificate is not X.509 in PEM form") from error


def rsa_public_key(certificate: x509.Certificate) -> rsa.RSAPublicKey:
    key = certificate.public_key()
    if not isinstance(key, rsa.RSAPublicKey):
        raise ValueError("the certificate's key is not RSA, the only kind that PDF/is uses")
    return key


def load_private_key(identity: Identity) -> rsa.RSAPrivateKey:
    """The identity's key, checked against its certificate."""
    public_key = rsa_public_key(load_certificates(identity.certificate)[0])
    try:
        key = load_pem_private_key(identity.private_key, password=None)
    except (ValueError, TypeError, UnsupportedAlgorithm) as error:
        raise ValueError("the private key is not in PEM form, or has a passphrase") from error
    if not isinstance(key, rsa.RSAPrivateKey) or key.public_key() != public_key:
        raise ValueError("the private key does not belong to the certificate")
    return key

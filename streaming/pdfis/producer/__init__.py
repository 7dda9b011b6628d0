"""Pictures and files in, PDF/is out, a page at a time. docs/sending.md describes it."""

from pdfis.producer.producer import Picture, Producer
from pdfis.security.encryption import CertificateEncryption, PasswordEncryption

__all__ = ["CertificateEncryption", "PasswordEncryption", "Picture", "Producer"]

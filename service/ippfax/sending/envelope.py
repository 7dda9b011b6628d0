"""What a fax says about itself, and the IPP requests that say it."""

import re
from dataclasses import dataclass, field

from ippfax.ipp.client import Client
from ippfax.ipp.codes import GroupTag, Operation, Tag
from ippfax.ipp.message import Message
from ippfax.ipp.values import Attributes
from ippfax.sending.receipt import harmless

MAX_NAME_BYTES = 255  # RFC 8011 section 5.1.3

_URI = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+:[!-~]+")
_NUMBER = re.compile(r"\+?[0-9(][0-9 ().-]{2,}")
_MAILBOX = re.compile(r"[!-?A-~]+@[A-Za-z0-9.-]+")


def ipp_name(text: str) -> str:
    """`text` cut to what IPP allows in a name."""
    return harmless(text).encode()[:MAX_NAME_BYTES].decode(errors="ignore")


@dataclass(frozen=True, slots=True)
class Envelope:
    """An addressee is a URI, a telephone number, an e-mail address or a plain name."""

    name: str
    addressees: tuple[str, ...] = ()
    document_password: str | None = field(default=None, repr=False)

    def create_job(self, client: Client) -> Message:
        return self._describe_job(client.request(Operation.CREATE_JOB))

    def send_document(self, client: Client, job_id: int) -> Message:
        request = client.request(Operation.SEND_DOCUMENT, job_id)
        request.operation.add("last-document", Tag.BOOLEAN, True)
        return self._describe_document(request)

    def print_job(self, client: Client) -> Message:
        return self._describe_document(self._describe_job(client.request(Operation.PRINT_JOB)))

    def _describe_job(self, request: Message) -> Message:
        request.operation.add("job-name", Tag.NAME, self.name)
        job = Attributes()
        if uris := [uri for uri in map(_as_uri, self.addressees) if uri]:
            destinations = (Attributes().add("destination-uri", Tag.URI, uri) for uri in uris)
            job.add("destination-uris", Tag.COLLECTION, *destinations)
        if names := [each for each in self.addressees if not _as_uri(each)]:
            job.add("job-recipient-name", Tag.NAME, ipp_name(", ".join(names)))
        if job:
            request.add_group(GroupTag.JOB, job)
        return request

    def _describe_document(self, request: Message) -> Message:
        request.operation.add("document-format", Tag.MIME_TYPE, "application/pdf")
        if self.document_password is not None:
            secret = self.document_password.encode(errors="surrogateescape")
            request.operation.add("document-password", Tag.OCTET_STRING, secret)
        return request


def _as_uri(addressee: str) -> str | None:
    if _NUMBER.fullmatch(addressee):
        return "tel:" + re.sub("[^+0-9]", "", addressee)
    if _URI.fullmatch(addressee):
        return addressee
    return f"mailto:{addressee}" if _MAILBOX.fullmatch(addressee) else None

"""An e-mail as bytes for SMTP's DATA. Its attachment is read a piece at a time, and never held whole."""

import base64
import re
from collections.abc import Iterator
from email.message import EmailMessage
from email.policy import SMTP
from typing import BinaryIO, NamedTuple
from uuid import uuid4

# Seven bits, so that every mail server can take it.
POLICY = SMTP.clone(cte_type="7bit")
LINE_BYTES, CODED_LINE_BYTES = 57, 78  # 76 characters of base64 and a line end (RFC 2045 section 6.8)
PIECE_BYTES = 1024 * LINE_BYTES


class Attachment(NamedTuple):
    """A PDF file."""

    file: BinaryIO
    size: int
    name: str


class Letter:
    """`size` is what goes on the wire, or up to one line more."""

    def __init__(self, headers: dict[str, str], text: str, attachment: Attachment | None = None) -> None:
        message, placeholder = EmailMessage(POLICY), uuid4().bytes
        for name, value in headers.items():
            message[name] = value
        message.set_content(text)
        if attachment:
            message.add_attachment(placeholder, "application", "pdf", filename=attachment.name)
        # RFC 5321 section 4.5.2. No line of base64 starts with a dot. A Message-ID must not be folded.
        stuffed = re.sub(rb"(?m)^\.", b"..", message.as_bytes(policy=POLICY.clone(max_line_length=998)))
        self._head, _, self._tail = stuffed.partition(_coded(placeholder))
        self._attachment = attachment
        lines = -(-attachment.size // LINE_BYTES) if attachment else 0
        self.size = len(self._head) + lines * CODED_LINE_BYTES + len(self._tail)

    def pieces(self) -> Iterator[bytes]:
        yield self._head
        while self._attachment and (data := self._attachment.file.read(PIECE_BYTES)):
            yield _coded(data)
        yield self._tail


def _coded(data: bytes) -> bytes:
    return base64.encodebytes(data).replace(b"\n", b"\r\n")

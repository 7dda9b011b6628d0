"""Finds what decryption needs at the start of a stream: the encryption dictionary and the file's /ID."""

import re

from pdfis.consumer.intake import Intake
from pdfis.options import Policy
from pdfis.security.cipher import Cipher
from pdfis.security.encryption import unlock
from pdfis.syntax import tokens
from pdfis.syntax.source import Source, Waiting
from pdfis.syntax.values import Dictionary
from pdfis.violations import DocumentError, Rule

_ID = re.compile(rb"/ID" + tokens.SPACE + rb"*\[" + tokens.SPACE + rb"*(?=[<(])")


def cipher_for(intake: Intake, header: Dictionary, encrypt: Dictionary, policy: Policy) -> Waiting[Cipher]:
    match header.get("ID"):
        case [bytes(file_id), *_]:
            pass
        case _ if encrypt.get("Filter") != "Standard":
            file_id = b""
        case _ if intake.dialect.banded:
            raise DocumentError(Rule.PASSWORD_REQUIRED, "put /ID in the header; the key is made from it")
        case _:
            file_id = yield from _id_in_trailer(intake.source, policy.max_pdfax_cache_bytes)
    return unlock(encrypt, file_id, policy)


def _id_in_trailer(source: Source, limit: int) -> Waiting[bytes]:
    """PDFax makes the key from an /ID that it sends only in the trailer, so the whole file has to wait."""
    if (yield from source.fill(limit + 1)):
        message = f"put /ID in the header, or keep an encrypted PDFax document under {limit} bytes"
        raise DocumentError(Rule.LIMIT_EXCEEDED, message)
    if (trailer := source.buffer.rfind(b"trailer")) < 0 or b"%%EOF" not in source.buffer[trailer:]:
        raise source.truncated()
    if not (found := _ID.search(source.buffer, trailer)):
        return b""
    rest = Source()
    rest.append(bytes(source.buffer[found.end() :]))
    rest.offset = source.offset + found.end()
    rest.close()
    return (yield from tokens.read_string(rest))

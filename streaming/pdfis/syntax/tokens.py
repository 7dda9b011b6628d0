"""The lexical level of PDF (PDF 1.4, 3.1 and 3.2): white space, names, numbers and strings."""

import re
from functools import lru_cache

from pdfis.syntax.source import Source, Waiting
from pdfis.violations import DocumentError, Rule

MAX_TOKEN_BYTES = 256 << 10
MAX_WORD_BYTES = 1024
MAX_NUMBER_BYTES = 128

SPACE = rb"[\0\t\n\f\r ]"
_REGULAR = rb"[^\0\t\n\f\r ()<>\[\]{}/%]"
# After any white space: a name (group 1), a number or keyword (2), or a delimiter (3).
TOKEN = re.compile(SPACE + rb"*+(?:(/" + _REGULAR + rb"*)|(" + _REGULAR + rb"+)|(<<|>>|.))", re.DOTALL)
NAME, WORD, DELIMITER = 1, 2, 3

_SPACES = re.compile(SPACE + b"*")
_SPACES_BEFORE_TOKEN = re.compile(SPACE + b"*+(?=[^%])")
_REST_OF_LINE = re.compile(rb"[^\r\n]*")
_NUMBER = re.compile(rb"[+-]?(?:\d+(\.\d*)?|(\.\d+))")
_NAME_ESCAPE = re.compile(rb"#([0-9A-Fa-f]{2})")
_STRING_MARK = re.compile(rb"\\.|[()]", re.DOTALL)
_STRING_ESCAPE = re.compile(rb"\\([0-7]{1,3})|\\(\r\n|.)|\r\n?", re.DOTALL)
_ESCAPED = {b"n": b"\n", b"r": b"\r", b"t": b"\t", b"b": b"\b", b"f": b"\f"}
_ESCAPED |= dict.fromkeys((b"\n", b"\r", b"\r\n"), b"")


def _skip(source: Source, run: re.Pattern[bytes]) -> Waiting[None]:
    """Drops a run of any length without holding it."""
    while (yield from source.fill(1)) and (found := run.match(source.buffer)) and found.end():
        source.take(found.end())


def skip_blanks(source: Source) -> Waiting[None]:
    return _skip(source, _SPACES)


def skip_to_line_end(source: Source) -> Waiting[None]:
    return _skip(source, _REST_OF_LINE)


def skip_space(source: Source) -> Waiting[None]:
    """Drops white space and comments, up to the next token or the end of input."""
    if found := _SPACES_BEFORE_TOKEN.match(source.buffer):  # the usual case, in one step
        if found.end():
            source.take(found.end())
        return
    yield from skip_blanks(source)
    while source.buffer.startswith(b"%"):
        yield from skip_to_line_end(source)
        yield from skip_blanks(source)


def skip_line_end(source: Source) -> Waiting[bool]:
    """Drops one CR, LF or CR LF. False if none is next."""
    if not (yield from source.fill(1)) or source.buffer[0] not in b"\r\n":
        return False
    if source.take(1) == b"\r" and (yield from source.fill(1)) and source.buffer[0] == 0x0A:
        source.take(1)
    return True


@lru_cache(maxsize=512)
def name(token: bytes) -> str:
    """Cached, so that the many dictionaries of a document share their keys."""
    return _NAME_ESCAPE.sub(lambda escape: bytes([int(escape[1], 16)]), token[1:]).decode("latin-1")


def number(word: bytes) -> int | float | None:
    """None if the word is not a number."""
    if not (found := _NUMBER.fullmatch(word)):
        return None
    if len(word) > MAX_NUMBER_BYTES:
        raise DocumentError(Rule.LIMIT_EXCEEDED, f"write numbers in at most {MAX_NUMBER_BYTES} characters")
    return float(word) if found.lastindex else int(word)


def read_string(source: Source) -> Waiting[bytes]:
    """Reads the literal or hexadecimal string that is next."""
    literal = source.buffer[0] == ord("(")
    while (end := _string_end(source.buffer, literal)) is None:
        here = len(source.buffer)
        if here >= MAX_TOKEN_BYTES:
            message = f"keep strings under {MAX_TOKEN_BYTES} bytes"
            raise DocumentError(Rule.LIMIT_EXCEEDED, message, source.offset)
        if source.closed:
            raise source.truncated()
        # A long string is searched again only once it has grown by an eighth, which keeps this linear.
        yield from source.fill(here + (here >> 3 if here > MAX_WORD_BYTES else 1))
    start = source.offset
    text = source.take(end)[1:-1]
    return _STRING_ESCAPE.sub(_unescape, text) if literal else _unhex(text, start)


def _string_end(buffer: bytearray, literal: bool) -> int | None:
    if not literal:
        return buffer.find(b">", 0, MAX_TOKEN_BYTES) + 1 or None
    depth = 0
    for mark in _STRING_MARK.finditer(buffer, 0, MAX_TOKEN_BYTES):
        depth += (mark[0] == b"(") - (mark[0] == b")")
        if depth == 0:
            return mark.end()
    return None


def _unescape(escape: re.Match[bytes]) -> bytes:
    if escape[1]:
        return bytes([int(escape[1], 8) & 0xFF])
    return _ESCAPED.get(escape[2], escape[2]) if escape[2] else b"\n"


def _unhex(text: bytes, offset: int) -> bytes:
    digits = text.translate(None, b"\0\t\n\f\r ")
    try:
        return bytes.fromhex((digits + b"0" * (len(digits) % 2)).decode("ascii"))
    except ValueError:
        raise DocumentError(Rule.SYNTAX, "put only hexadecimal digits between < and >", offset) from None

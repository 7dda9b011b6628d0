"""A message as bytes (RFC 8010 section 3.1)."""

import struct

from ippfax.ipp.codes import GroupTag, Tag
from ippfax.ipp.message import Message
from ippfax.ipp.syntaxes import field, pack
from ippfax.ipp.values import Attributes, Value

HEADER = struct.Struct(">BBHi")
END = bytes([GroupTag.END])


class Precoded(list[Value]):
    """The values of an attribute that is sent often and never changes, with its bytes made once."""

    def __init__(self, name: str, values: list[Value]) -> None:
        super().__init__(values)
        self.wire = _attribute(name, values)


def encode(message: Message) -> bytes:
    parts = [HEADER.pack(*message.version, message.code, message.request_id)]
    for tag, attributes in message.groups:
        parts.append(bytes([tag]))
        for name, values in attributes.items():
            parts.append(values.wire if isinstance(values, Precoded) else _attribute(name, values))
    return b"".join([*parts, END])


def _attribute(name: str, values: list[Value]) -> bytes:
    """Only the first value carries the name."""
    return b"".join(_value("" if index else name, value) for index, value in enumerate(values))


def _value(name: str, value: Value) -> bytes:
    if not isinstance(value.data, Attributes):
        return _record(value.tag, name, pack(value))
    members = b"".join(
        _record(Tag.MEMBER_NAME, "", member.encode()) + _attribute("", values)
        for member, values in value.data.items()
    )
    return _record(Tag.COLLECTION, name, b"") + members + _record(Tag.END_COLLECTION, "", b"")


def _record(tag: int, name: str, data: bytes) -> bytes:
    return bytes([tag]) + field(name.encode()) + field(data)

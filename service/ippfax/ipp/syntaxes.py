"""The bytes of a single value that is not a collection (RFC 8010 section 3.9)."""

import struct
from datetime import datetime, timedelta, timezone

from ippfax.ipp.codes import Tag
from ippfax.ipp.values import Data, Localized, Range, Resolution, Value

MAX_FIELD_BYTES = 32767
INTEGER = struct.Struct(">i")
RANGE = struct.Struct(">ii")
RESOLUTION = struct.Struct(">iiB")
DATE_TIME = struct.Struct(">HBBBBBBcBB")
OUT_OF_BAND = range(0x10, 0x20)
STRINGS = range(0x40, 0x60)


def field(data: bytes) -> bytes:
    """`data` after its two-byte length."""
    if len(data) > MAX_FIELD_BYTES:
        raise ValueError(f"an IPP name or value holds at most {MAX_FIELD_BYTES} bytes, not {len(data)}")
    return len(data).to_bytes(2) + data


def unpack(tag: int, raw: bytes) -> Data:
    """Raises ValueError or struct.error if `raw` does not fit the tag."""
    if tag in OUT_OF_BAND:
        return None
    if tag in STRINGS:
        return _text(raw)
    match tag:
        case Tag.INTEGER | Tag.ENUM:
            return int(INTEGER.unpack(raw)[0])
        case Tag.BOOLEAN:
            return bool(struct.unpack("?", raw)[0])
        case Tag.RANGE:
            return Range(*RANGE.unpack(raw))
        case Tag.RESOLUTION:
            return Resolution(*RESOLUTION.unpack(raw))
        case Tag.DATE_TIME:
            return _unpack_time(raw)
        case Tag.TEXT_WITH_LANGUAGE | Tag.NAME_WITH_LANGUAGE:
            return _unpack_localized(raw)
    return raw


def pack(value: Value) -> bytes:
    match data := value.data:
        case None if value.tag in OUT_OF_BAND:
            return b""
        case str():
            return data.encode(errors="replace")
        case bool():
            return bytes([data])
        case int():
            return INTEGER.pack(data)
        case bytes():
            return data
        case Range():
            return RANGE.pack(*data)
        case Resolution():
            return RESOLUTION.pack(*data)
        case Localized():
            return field(data.language.encode()) + field(data.text.encode())
        case datetime():
            return _pack_time(data)
    raise ValueError(f"{data!r} is no value for the tag {Tag.keyword(value.tag)}")


def _text(raw: bytes) -> str:
    # Older clients put job names in their local code page; the name is not worth the job.
    return raw.decode(errors="replace")


def _unpack_localized(raw: bytes) -> Localized:
    language_end = 2 + int.from_bytes(raw[:2])
    text_start = language_end + 2
    if text_start + int.from_bytes(raw[language_end:text_start]) != len(raw):
        raise ValueError("the inner lengths do not add up")
    return Localized(_text(raw[text_start:]), _text(raw[2:language_end]))


def _unpack_time(raw: bytes) -> datetime | bytes:
    year, month, day, hour, minute, second, tenths, sign, hours, minutes = DATE_TIME.unpack(raw)
    offset = timedelta(hours=hours, minutes=minutes)
    try:
        zone = timezone(-offset if sign == b"-" else offset)
        return datetime(year, month, day, hour, minute, second, tenths * 100_000, zone)
    except ValueError:
        return raw  # a printer with no clock sends zeros


def _pack_time(time: datetime) -> bytes:
    minutes = (time.utcoffset() or timedelta()) // timedelta(minutes=1)
    sign = b"-" if minutes < 0 else b"+"
    return DATE_TIME.pack(*time.timetuple()[:6], time.microsecond // 100_000, sign, *divmod(abs(minutes), 60))

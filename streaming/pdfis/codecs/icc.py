"""The two ICC profiles that describe our samples: version 2.1 display profiles, the same on every run."""

import struct
from functools import cache

_D50 = (0.9642, 1.0, 0.8249)
_D65 = (0.95045, 1.0, 1.08905)
# The primaries of IEC 61966-2-1, adapted to D50 by the Bradford transform.
_PRIMARIES = {
    b"rXYZ": (0.43607, 0.22249, 0.01392),
    b"gXYZ": (0.38515, 0.71687, 0.09708),
    b"bXYZ": (0.14307, 0.06061, 0.71410),
}
_CURVE_POINTS = 256
_HEADER_BYTES = 128
_TAG_ENTRY_BYTES = 12


@cache
def srgb_profile() -> bytes:
    levels = (round(65535 * _srgb_to_linear(i / (_CURVE_POINTS - 1))) for i in range(_CURVE_POINTS))
    curves = dict.fromkeys((b"rTRC", b"gTRC", b"bTRC"), _curve(*levels))
    primaries = {name: _xyz(value) for name, value in _PRIMARIES.items()}
    return _profile(b"RGB ", b"sRGB IEC61966-2.1", {b"wtpt": _xyz(_D65), **primaries, **curves})


@cache
def gray_profile() -> bytes:
    return _profile(b"GRAY", b"Gray Gamma 2.2", {b"wtpt": _xyz(_D50), b"kTRC": _curve(round(2.2 * 256))})


def _srgb_to_linear(value: float) -> float:
    return value / 12.92 if value <= 0.04045 else float(((value + 0.055) / 1.055) ** 2.4)


def _fixed(values: tuple[float, ...]) -> bytes:
    return struct.pack(">3i", *(round(each * 65536) for each in values))


def _xyz(values: tuple[float, ...]) -> bytes:
    return b"XYZ " + bytes(4) + _fixed(values)


def _curve(*levels: int) -> bytes:
    """One level is a gamma in 8.8 fixed point; several are a table."""
    return b"curv" + struct.pack(f">4xI{len(levels)}H", len(levels), *levels)


def _profile(space: bytes, name: bytes, tags: dict[bytes, bytes]) -> bytes:
    # A textDescriptionType ends with 78 bytes for its Unicode and ScriptCode forms, here empty.
    description = b"desc" + struct.pack(">4xI", len(name) + 1) + name + bytes(1 + 78)
    tags = {b"desc": description, b"cprt": b"text" + bytes(4) + b"No copyright\0", **tags}
    start = _HEADER_BYTES + 4 + _TAG_ENTRY_BYTES * len(tags)
    table, body = struct.pack(">I", len(tags)), b""
    for signature, data in tags.items():
        if data not in body:
            body += data + bytes(-len(data) % 4)
        table += struct.pack(">4sII", signature, start + body.index(data), len(data))
    header = struct.pack(">I4xI4s4s4s", start + len(body), 0x02100000, b"mntr", space, b"XYZ ")
    header += struct.pack(">6H4s28x", 2000, 1, 1, 0, 0, 0, b"acsp") + _fixed(_D50)
    return header.ljust(_HEADER_BYTES, b"\0") + table + body

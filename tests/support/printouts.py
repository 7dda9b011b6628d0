"""Reads what a printer is sent, PWG Raster or PCL 5. Shares no code with the product."""

import re
import struct
from dataclasses import dataclass, field

from PIL import Image

HEADER_BYTES = 1796
# Offsets from PWG 5102.4, table 1.
FIELDS = {"duplex": 272, "dpi": 276, "points_wide": 352, "points_high": 356, "tumble": 368, "width": 372}
FIELDS |= {"height": 376, "bits": 388, "stride": 392, "space": 400, "cross_feed": 456, "feed": 460}
BLACK = 3


@dataclass
class Printed:
    """One side of a sheet. `rows` are as on the wire; `mode` is Pillow's raw mode for them."""

    header: dict
    mode: str
    rows: list = field(default_factory=list)

    @property
    def whole(self):
        return len(self.rows) == self.header["height"]

    @property
    def image(self):
        size = (self.header["width"], len(self.rows))
        return Image.frombytes(self.mode.removesuffix(";I"), size, b"".join(self.rows), "raw", self.mode)


def read_pwg(data):
    """The pages of a PWG Raster stream, the last one as far as it goes."""
    data, at, pages = bytes(data), 4, []
    assert b"RaS2".startswith(data[:4])
    while at + HEADER_BYTES <= len(data):
        assert data[at : at + 10] == b"PwgRaster\0"
        header = {name: struct.unpack_from(">i", data, at + offset)[0] for name, offset in FIELDS.items()}
        header["media"] = data[at + 1732 : at + HEADER_BYTES].rstrip(b"\0").decode()
        mode = {1: "1", 8: "L", 24: "RGB"}[header["bits"]] + (";I" if header["space"] == BLACK else "")
        pages.append(Printed(header, mode))
        at = _read_pwg_rows(data, at + HEADER_BYTES, pages[-1])
    return pages


def _read_pwg_rows(data, at, page):
    unit, stride = max(1, page.header["bits"] // 8), page.header["stride"]
    while not page.whole and at < len(data):
        repeats, row, at = data[at] + 1, bytearray(), at + 1
        while len(row) < stride:
            if at >= len(data):
                return at
            code, at = data[at], at + 1
            assert code != 128
            size = unit if code < 128 else (257 - code) * unit
            row += data[at : at + size] * (code + 1 if code < 128 else 1)
            at += size
        if at <= len(data):
            assert len(row) == stride and len(page.rows) + repeats <= page.header["height"]
            page.rows += [bytes(row)] * repeats
    return at


def _pcl_commands(data):
    """(command, value, data) for each command, such as ("*bW", 3, b"abc") or ("\\f", 0, b"")."""
    start, parameter = re.compile(rb"\f|\x1bE|\x1b([!-/][`-~]?)"), re.compile(rb"([-+]?[0-9.]*)([@-^`-~])")
    at = 0
    while at < len(data):
        found = start.match(data, at)
        assert found, f"a printer would print byte {at} as text"
        at, more = found.end(), found[1]
        if not more:
            yield found[0].decode().removeprefix("\x1b"), 0, b""
        while more:
            part = parameter.match(data, at)
            name, value = (found[1] + part[2].upper()).decode(), int(float(part[1] or 0))
            at, more = part.end() + (value if name == "*bW" else 0), part[2].islower()
            yield name, value, data[part.end() : at]


def _unpack_bits(data):
    row, at = b"", 0
    while at < len(data):
        code, at = data[at], at + 1
        size = code + 1 if code < 128 else int(code > 128)
        row, at = row + data[at : at + size] * (1 if code < 128 else 257 - code), at + size
    return row


def read_pcl(data):
    """The ejected pages of a PCL raster job. A header holds the last value of each command."""
    state, rows, pages = {}, [], []
    for name, value, payload in _pcl_commands(bytes(data)):
        if name == "E":
            assert not rows, "a reset in mid-page"
            state = {}
        elif name == "*bW":
            rows.append({0: bytes, 2: _unpack_bits}[state.get("*bM", 0)](payload))
        elif name == "*bY":
            rows += [b""] * value
        elif name == "\f":
            width = state.get("*rS") or 8 * max(map(len, rows), default=1)
            rows += [b""] * (state.get("*rT", 0) - len(rows))
            header = {**state, "width": width, "height": state.get("*rT", len(rows)), "dpi": state["*tR"]}
            pages.append(Printed(header, "1;I", [row.ljust((width + 7) // 8, b"\0") for row in rows]))
            rows = []
        else:
            state[name] = value
    return pages

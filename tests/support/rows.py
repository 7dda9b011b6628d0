"""Drives row decoders and the renderer, with input split as a test chooses."""

import random

import pytest

from pdfis.violations import DocumentError


def pieces(data, seed=None):
    """The data whole (None), byte by byte (0), or cut at random."""
    if seed is None:
        return [data]
    chance, parts, at = random.Random(seed), [], 0
    while at < len(data):
        size = chance.choice([1, 2, 7, 60, 900, 5000]) if seed else 1
        parts.append(data[at : at + size])
        at += size
    return parts


def decode(decoder, data, stride, seed=None):
    """All the rows that the decoder makes of the data."""
    rows, out = bytearray(), bytearray(5 * stride)
    for piece in [*pieces(data, seed), None]:
        decoder.finish() if piece is None else decoder.feed(piece)
        while count := decoder.read(out, 5):
            rows += out[: count * stride]
    return bytes(rows)


def refusal(function, *arguments, **keywords):
    """The violation that the call ends with."""
    with pytest.raises(DocumentError) as caught:
        function(*arguments, **keywords)
    return caught.value.violation


def outcome(function, *arguments):
    """What the call returns, or the rule that it breaks."""
    try:
        return function(*arguments)
    except DocumentError as error:
        return error.violation.rule

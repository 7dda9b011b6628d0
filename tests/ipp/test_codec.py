"""The wire format: round trips, splitting, and faults with their offsets."""

from datetime import UTC, datetime, timedelta, timezone

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ippfax.ipp.codes import GroupTag, Tag
from ippfax.ipp.decoder import MAX_COLLECTION_DEPTH, DecodeError, Decoder, TooLargeError, decode
from ippfax.ipp.encoder import encode
from ippfax.ipp.message import Group, Message
from ippfax.ipp.values import Attributes, Localized, Range, Resolution, Value

HEAD = b"\x01\x01\x00\x02\x00\x00\x00\x07"
numbers = st.integers(-(2**31), 2**31 - 1)
words = st.text(max_size=8)
names = st.text("abc-", min_size=1, max_size=4)
zones = st.sampled_from([UTC, timezone(-timedelta(hours=3, minutes=30))])
times = st.datetimes(datetime(1990, 1, 1), datetime(2100, 1, 1), timezones=zones)
syntaxes = {
    Tag.INTEGER: numbers,
    Tag.ENUM: numbers,
    Tag.BOOLEAN: st.booleans(),
    Tag.KEYWORD: words,
    Tag.NAME: words,
    Tag.OCTET_STRING: st.binary(max_size=8),
    Tag.NO_VALUE: st.none(),
    Tag.RANGE: st.builds(Range, numbers, numbers),
    Tag.RESOLUTION: st.builds(Resolution, numbers, numbers, st.just(4)),
    Tag.TEXT_WITH_LANGUAGE: st.builds(Localized, words, words),
    Tag.DATE_TIME: times.map(lambda time: time.replace(microsecond=300_000)),
    0x7F: st.binary(max_size=8),
}


def attributes_of(values):
    return st.dictionaries(names, st.lists(values, min_size=1, max_size=3), max_size=3).map(Attributes)


values = st.recursive(
    st.one_of(st.builds(Value, st.just(tag), data) for tag, data in syntaxes.items()),
    lambda inner: st.builds(Value, st.just(Tag.COLLECTION), attributes_of(inner)),
    max_leaves=5,
)
groups = st.lists(st.builds(Group, st.sampled_from([1, 2, 2, 4, 15]), attributes_of(values)), max_size=3)
messages = st.builds(Message, st.integers(0, 0xFFFF), st.just((1, 1)), numbers, groups)


def record(tag, name=b"", value=b""):
    return bytes([tag]) + len(name).to_bytes(2) + name + len(value).to_bytes(2) + value


@given(messages, st.integers(1, 40))
def test_round_trip_however_the_bytes_are_split(message, step):
    data, decoder, position = encode(message) + b"document", Decoder(), 0
    while not (decoded := decoder.feed(data[position : position + step])):
        position += step
    assert decoded == message
    assert decoder.rest + data[position + step :] == b"document"


@given(messages, st.data())
def test_damage_decodes_to_something_encodable_or_raises_the_one_error(message, draw):
    data = bytearray(encode(message))
    data[draw.draw(st.integers(0, len(data) - 1))] = draw.draw(st.integers(0, 255))
    try:
        decoded = decode(bytes(data))
    except DecodeError as error:
        assert 0 <= error.offset <= len(data)
    else:
        assert decode(encode(decoded)) == decoded


def test_collection_bytes():
    size = Attributes().add("x", Tag.INTEGER, 1, 2)
    message = Message(2, (1, 1), 7)
    message.add_group(GroupTag.JOB).add("col", Tag.COLLECTION, size)
    members = record(0x4A, b"", b"x") + record(0x21, b"", b"\0\0\0\1") + record(0x21, b"", b"\0\0\0\2")
    assert encode(message) == HEAD + b"\x02" + record(0x34, b"col") + members + record(0x37) + b"\x03"


@pytest.mark.parametrize(
    ("body", "problem", "offset"),
    [
        (record(0x44, b"a"), "before any group", 8),
        (b"\x00", "not a group tag", 8),
        (b"\x01" + record(0x44), "no attribute name", 9),
        (b"\x01" + record(0x21, b"a", b"12"), "no integer", 9),
        (b"\x01" + record(0x35, b"a", b"\0\x09en"), "no text-with-language", 9),
        (b"\x01" + record(0x37), "outside any collection", 9),
        (b"\x01" + record(0x34, b"a") + b"\x03", "not closed", 15),
        (b"\x01" + record(0x34, b"a") + record(0x4A, b"", b"m") + record(0x37), "has no value", 21),
        (b"\x01" + record(0x44, b"a", b"word")[:-1], "ends before", 9),
    ],
)
def test_faults_name_their_place(body, problem, offset):
    with pytest.raises(DecodeError, match=problem) as error:
        decode(HEAD + body)
    assert error.value.offset == offset


def test_size_is_refused_before_the_value_arrives():
    with pytest.raises(TooLargeError, match="100 bytes"):
        Decoder(100).feed(HEAD + b"\x01\x41\x00\x01a\x70\x00")


def test_depth_is_limited():
    deeper = (record(0x4A, b"", b"m") + record(0x34)) * MAX_COLLECTION_DEPTH
    with pytest.raises(TooLargeError, match="nest"):
        decode(HEAD + b"\x01" + record(0x34, b"a") + deeper)


def test_typed_readers_pass_over_other_types():
    mixed = Attributes(a=[Value(Tag.BOOLEAN, True), Value(Tag.NAME_WITH_LANGUAGE, Localized("Büro", "de"))])
    assert (mixed.first("a", int), mixed.first("a", str), mixed.all("b", str)) == (None, "Büro", [])

"""IPP messages. What decodes must encode again, since a response quotes the attributes it refuses."""

from fuzz.harness import Outcome
from ippfax.ipp.decoder import MAX_MESSAGE_BYTES, DecodeError, Decoder, decode
from ippfax.ipp.encoder import encode


def message(pieces, max_bytes):
    decoder = Decoder(max_bytes or MAX_MESSAGE_BYTES)
    try:
        for count, piece in enumerate(pieces, 1):
            if decoded := decoder.feed(piece):
                assert decode(encode(decoded)) == decoded, "the message changes when it is encoded"
                return Outcome((decoded, decoder.rest + b"".join(pieces[count:])))
        raise decoder.cut_short()
    except DecodeError as error:
        assert 0 <= error.offset <= sum(map(len, pieces))
        return Outcome(None, str(error))

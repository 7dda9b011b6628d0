"""T.6 data, as CCITTFaxDecode carries it and as JBIG2 embeds it under the name MMR."""

from pdfis.codecs._g4 import G4Decoder
from pdfis.codecs.codings import G4


def open_g4(coding: G4, width: int, height: int) -> G4Decoder:
    return G4Decoder(coding, width, height)

"""JBIG2 (ITU-T T.88) as PDF embeds it. Clause numbers in this package are those of T.88."""

from pdfis.codecs.jbig2.decoder import Jbig2Decoder, Jbig2Globals

__all__ = ["Jbig2Decoder", "Jbig2Globals"]

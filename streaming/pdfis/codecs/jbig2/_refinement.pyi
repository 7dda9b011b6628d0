from pdfis.codecs.jbig2._bitmap import Bitmap
from pdfis.codecs.jbig2._entropy import ArithmeticDecoder
from pdfis.codecs.jbig2.templates import Pixels

CONTEXT_BITS: int

class RefinementDecoder:
    def __init__(self, contexts: Bitmap, adaptive: Pixels, typical_prediction: bool = False) -> None: ...
    def decode(
        self, decoder: ArithmeticDecoder, bitmap: Bitmap, top: int, reference: Bitmap, dx: int, dy: int
    ) -> None: ...

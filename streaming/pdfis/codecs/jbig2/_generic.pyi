from pdfis.codecs.jbig2._bitmap import Bitmap
from pdfis.codecs.jbig2._entropy import ArithmeticDecoder
from pdfis.codecs.jbig2.templates import Pixels, Template

class GenericDecoder:
    def __init__(
        self,
        decoder: ArithmeticDecoder,
        contexts: Bitmap,
        template: Template,
        adaptive: Pixels,
        typical_prediction: bool = False,
        skip: Bitmap | None = None,
    ) -> None: ...
    def decode(self, bitmap: Bitmap, y: int, stop: int) -> int: ...

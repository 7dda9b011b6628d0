from collections.abc import Sequence

from pdfis.render._stage import Stage

def srgb_level(linear: float) -> int: ...

class Cie(Stage):
    def __init__(
        self, source: Stage, curves: Sequence[float], matrix: Sequence[float], lab: bool
    ) -> None: ...
    def convert_one_row(self) -> bytes: ...

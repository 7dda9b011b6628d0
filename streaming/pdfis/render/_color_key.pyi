from collections.abc import Sequence

from pdfis.render._stage import Stage, Window

class Keyed(Stage):
    def __init__(self, source: Stage, window: Window, ranges: Sequence[int]) -> None: ...

class KeyedColor(Stage):
    def __init__(self, source: Stage) -> None: ...

class KeyedMask(Stage):
    def __init__(self, color: KeyedColor) -> None: ...

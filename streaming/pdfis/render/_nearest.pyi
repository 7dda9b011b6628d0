from pdfis.render._stage import Stage
from pdfis.render.geometry import Axis

class NearestRows(Stage):
    def __init__(self, source: Stage, axis: Axis) -> None: ...

class NearestBits(Stage):
    def __init__(self, source: Stage, axis: Axis) -> None: ...

class DoubledBits(Stage):
    def __init__(self, source: Stage) -> None: ...

class RepeatedBits(Stage):
    def __init__(self, source: Stage, factor: int) -> None: ...

from pdfis.render._stage import Stage
from pdfis.render.geometry import Axis

class LineArt(Stage):
    def __init__(self, source: Stage, across: Axis, down: Axis, x: int, y: int) -> None: ...

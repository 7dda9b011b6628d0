from pdfis.render._stage import Stage

class Halftone(Stage):
    def __init__(self, source: Stage, x: int, y: int) -> None: ...

class Threshold(Stage):
    def __init__(self, source: Stage) -> None: ...

from pdfis.render._stage import Stage

class DoubledColumns(Stage):
    def __init__(self, source: Stage) -> None: ...

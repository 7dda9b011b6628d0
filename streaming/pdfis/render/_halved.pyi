from pdfis.render._stage import Stage

class HalvedBits(Stage):
    def __init__(self, source: Stage) -> None: ...

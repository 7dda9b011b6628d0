from collections.abc import Callable

from pdfis.codecs.jbig2._bitmap import Bitmap, Budget, Canvas, Gallery
from pdfis.codecs.jbig2.instances import InstanceFields, Layout

class TextDecoder:
    def __init__(
        self,
        layout: Layout,
        fields: InstanceFields,
        symbols: Gallery,
        refine: Callable[[Bitmap], Bitmap] | None,
        budget: Budget,
    ) -> None: ...
    def paint(self, canvas: Canvas, count: int) -> None: ...

class Grid:
    def __init__(self, columns: int, rows: int, x: int, y: int, step_x: int, step_y: int) -> None: ...
    @property
    def columns(self) -> int: ...
    @property
    def rows(self) -> int: ...
    def outside(self, pattern: Bitmap, width: int, height: int, budget: Budget) -> Bitmap: ...
    def paint(
        self, canvas: Canvas, planes: Gallery, patterns: Gallery, operator: int, budget: Budget
    ) -> None: ...

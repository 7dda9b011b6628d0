"""Which neighbours make a pixel's context (6.2.5.3). A context lists them in reading order."""

from dataclasses import dataclass

from pdfis.codecs.jbig2._entropy import BitReader

# Offsets (x, y) from the pixel that is being decoded.
Pixels = tuple[tuple[int, int], ...]


@dataclass(frozen=True, slots=True)
class Template:
    """`rows` has the columns used two rows up, one row up and in the pixel's own row.

    They include the adaptive pixels in their `nominal` places.
    """

    rows: tuple[range, range, range]
    nominal: Pixels
    typical_context: int

    @property
    def context_bits(self) -> int:
        return sum(map(len, self.rows))

    def bit(self, x: int, y: int) -> int:
        row, *later = self.rows[y + 2 :]
        return row[-1] - x + sum(map(len, later))


# Figures 3 to 6, with the contexts of figures 8 to 11.
TEMPLATES = (
    Template((range(-2, 3), range(-3, 4), range(-4, 0)), ((3, -1), (-3, -1), (2, -2), (-2, -2)), 0x9B25),
    Template((range(-1, 3), range(-2, 4), range(-3, 0)), ((3, -1),), 0x0795),
    Template((range(-1, 2), range(-2, 3), range(-2, 0)), ((2, -1),), 0x00E5),
    Template((range(0), range(-3, 3), range(-4, 0)), ((2, -1),), 0x0195),
)


def read_adaptive(reader: BitReader, count: int) -> Pixels:
    return tuple((reader.signed(8), reader.signed(8)) for _ in range(count))


def read_refinement_adaptive(reader: BitReader, template: int) -> Pixels:
    """Refinement template 0 has two adaptive pixels and template 1 has none (6.3.5.3)."""
    return read_adaptive(reader, 0 if template else 2)


def rows_above(adaptive: Pixels) -> int:
    """How many earlier rows a context can reach."""
    return max([2, *(-y for _, y in adaptive)])

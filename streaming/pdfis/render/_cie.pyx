# cython: cpow=True
"""CalRGB and Lab pixels to sRGB: a curve for each component, a matrix, then the sRGB curve."""

from libc.stdint cimport uint8_t

from pdfis.render._stage cimport Stage, require

cdef enum:
    STEPS = 8191


def srgb_level(double linear):
    """The byte for a linear intensity (IEC 61966-2-1)."""
    linear = min(max(linear, 0), 1)
    return round(255 * (12.92 * linear if linear <= 0.0031308 else 1.055 * linear ** (1 / 2.4) - 0.055))


cdef bytes LEVELS = bytes([srgb_level(step / <double>STEPS) for step in range(STEPS + 1)])
cdef const uint8_t* levels = LEVELS


cdef inline uint8_t encode(float linear) noexcept nogil:
    """A NaN fails both tests, so it cannot become an index."""
    return 255 if linear >= 1 else levels[<int>(linear * STEPS + 0.5)] if linear > 0 else 0


cdef inline float lab_inverse(float value) noexcept nogil:
    """The function g of ISO 32000, 8.6.5.4."""
    return value * value * value if value >= 6.0 / 29 else 108.0 / 841 * (value - 4.0 / 29)


cdef class Cie(Stage):
    """`curves` has 256 values a component. With `lab` they are (L + 16) / 116, a / 500 and b / 200."""

    cdef float[768] curves
    cdef float[9] matrix
    cdef bint lab

    def __init__(self, Stage source not None, curves, matrix, bint lab):
        require(source.bits == 24)
        self.shape(source, source.width, 24)
        self.curves, self.matrix, self.lab = curves, matrix, lab

    cdef void convert(self, const uint8_t* row) noexcept nogil:
        cdef Py_ssize_t i, channel
        cdef float a, b, c
        cdef const float* weights
        for i in range(0, self.size, 3):
            a, b, c = self.curves[row[i]], self.curves[256 + row[i + 1]], self.curves[512 + row[i + 2]]
            if self.lab:
                a, b, c = lab_inverse(a + b), lab_inverse(a), lab_inverse(a - c)
            for channel in range(3):
                weights = &self.matrix[3 * channel]
                self.row[i + channel] = encode(weights[0] * a + weights[1] * b + weights[2] * c)

    def convert_one_row(self):
        cdef const uint8_t* row = self.next()
        require(row != NULL)
        return row[: self.size]

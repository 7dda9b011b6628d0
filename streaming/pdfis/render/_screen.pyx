"""The halftone screen: a tile of blue noise, made with integers so that it is the same everywhere.

Thresholds run from 1 to 255 and a pixel is white when it reaches its own, so 0 and 255 stay pure.
"""

from libc.stdint cimport int32_t, uint8_t, uint32_t

cdef enum:
    CELLS = SIDE * SIDE
    REACH = 7
    TAKEN = 1 << 30

# Each row is stored twice over, so that SIDE thresholds can be read from any column.
cdef uint8_t[SIDE][2 * SIDE] screen


cdef const uint8_t* thresholds(Py_ssize_t x, Py_ssize_t y) noexcept nogil:
    """SIDE thresholds for the device pixels from x, y rightwards, once `make_screen` has run."""
    return &screen[y & (SIDE - 1)][x & (SIDE - 1)]


cdef void make_screen():
    """Ulichney's ranking: each dot in turn goes into the largest void that the others have left."""
    if screen[0][0]:  # made on first use, which most pages never come to
        return
    cdef int32_t[CELLS] crowding
    cdef int32_t[SIDE] least
    cdef int32_t[REACH + 1] bell = [4096, 3280, 1684, 554, 130, 32, 8, 2]
    cdef uint32_t noise = 1
    cdef int rank, x, y, row, dx, dy
    for x in range(CELLS):  # without some unevenness the dots would settle into a lattice
        noise = noise * 1664525U + 1013904223U
        crowding[x] = noise >> 13
    for y in range(SIDE):
        least[y] = crowding[y * SIDE + place_of_least(&crowding[y * SIDE])]
    for rank in range(CELLS):
        y = place_of_least(least)
        x = place_of_least(&crowding[y * SIDE])
        screen[y][x] = screen[y][x + SIDE] = 255 - rank * 255 // CELLS
        crowding[y * SIDE + x] += TAKEN
        for dy in range(-REACH, REACH + 1):
            row = (y + dy) & (SIDE - 1)
            for dx in range(-REACH, REACH + 1):
                crowding[row * SIDE + ((x + dx) & (SIDE - 1))] += bell[abs(dx)] * bell[abs(dy)]
            least[row] = crowding[row * SIDE + place_of_least(&crowding[row * SIDE])]


cdef inline int place_of_least(const int32_t* values) noexcept:
    cdef int32_t least = values[0]
    cdef int i
    for i in range(SIDE):
        least = min(least, values[i])
    i = 0
    while values[i] != least:
        i += 1
    return i

"""Every cap on what a JBIG2 stream may ask for, and the two ways in which it is refused."""

from pdfis.violations import DocumentError, Rule

# The page rows held at once: a stripe, or a whole unstriped page. Legal at 1200 dpi is 20.5 MiB.
MAX_PAGE_BYTES = 24 << 20
# All else that one image, or one globals stream, holds: symbols, patterns, intermediate regions.
MAX_WORKING_BYTES = 32 << 20
# A page may draw many images, so a small one gets less than the above: the draft's working memory,
# and the rest in proportion to its pixels.
BASE_WORKING_BYTES = 2 << 20
WORKING_BYTES_PER_PIXEL = 1
# A page may be larger than its image, and gets this many times the image's packed rows.
PAGE_BYTES_FACTOR = 2
# A segment that is gathered before it is decoded. Generic regions stream and have no such cap.
MAX_SEGMENT_BYTES = 16 << 20

MAX_SIDE = 1 << 20
MAX_SEGMENTS = 1 << 16
MAX_SYMBOLS = 1 << 18
MAX_TABLE_LINES = 1 << 12

# Work is counted in units of about one arithmetically decoded pixel.
BASE_WORK = 1 << 21
WORK_PER_PIXEL = 8
WORK_PER_GLOBALS_BYTE = 1 << 10
MAX_WORK = 1 << 31
# The price of one turn of a loop that runs in Python.
STEP_WORK = 256


def damaged(fault: str) -> DocumentError:
    return DocumentError(Rule.IMAGE_DAMAGED, f"the JBIG2 data is damaged: {fault}")


def too_large(excess: str) -> DocumentError:
    return DocumentError(Rule.LIMIT_EXCEEDED, f"the JBIG2 data {excess}")


def check_count(count: int, limit: int, things: str) -> None:
    if count > limit:
        raise too_large(f"has {count} {things}; the limit is {limit}")

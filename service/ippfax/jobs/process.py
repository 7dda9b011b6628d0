"""Process-wide settings without which many jobs at once would run out of descriptors or hoard memory."""

import ctypes
import resource
from contextlib import suppress

OPEN_FILES = 16384
M_ARENA_MAX = -8
MALLOC_ARENAS = 2


def prepare_for_many_jobs() -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = OPEN_FILES if hard == resource.RLIM_INFINITY else min(OPEN_FILES, hard)
    if 0 <= soft < wanted:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
    # glibc gives each thread a heap of its own, and each would keep the peak of the jobs it has served.
    with suppress(AttributeError, OSError):
        ctypes.CDLL(None).mallopt(M_ARENA_MAX, MALLOC_ARENAS)

"""Bounded sets of threads for reading documents. A thread is started when it is first needed."""

import os
from concurrent.futures import ThreadPoolExecutor

# Enough to keep the cores busy while some threads wait for the disk.
SHARED_THREADS = min(2 * (os.cpu_count() or 1), 16)


class Workers:
    """`stored` threads wait seconds for a child process. Streamed jobs never queue behind them."""

    def __init__(self, name: str, *, single: bool = False) -> None:
        self.streamed = ThreadPoolExecutor(1 if single else SHARED_THREADS, name)
        self.stored = self.streamed if single else ThreadPoolExecutor(SHARED_THREADS, f"{name}-stored")

    def shut_down(self) -> None:
        self.streamed.shutdown(wait=False)
        self.stored.shutdown(wait=False)

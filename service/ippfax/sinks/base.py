"""The contract between a job and its destination."""

from abc import ABC, abstractmethod

from pdfis.events import PageStarted, Rows
from pdfis.options import Output


class SinkError(Exception):
    """The destination did not take the job. The message names the cause."""


class Sink(ABC):
    """One delivery: `start_job`, pages, then exactly one of `end_job` or `abort`."""

    @abstractmethod
    def start_job(self) -> Output: ...

    @abstractmethod
    def start_page(self, page: PageStarted) -> None: ...

    @abstractmethod
    def write_rows(self, rows: Rows) -> None: ...

    @abstractmethod
    def end_page(self) -> None: ...

    @abstractmethod
    def end_job(self) -> None: ...

    @abstractmethod
    def abort(self) -> None: ...

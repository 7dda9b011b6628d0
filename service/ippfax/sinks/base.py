"""The contract between a job and its destination.

A `Destination` lasts as long as the service and opens one `Sink` for each attempt at a delivery. A sink's
methods block, are called by one thread at a time, and fail only with `SinkError`.
"""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from uuid import uuid4

from pdfis.events import Event, PageEnded, PageStarted, Rows
from pdfis.options import ColorMode, Output
from pdfis.report import Signature

ONE_SIDED = "one-sided"
LONG_EDGE = "two-sided-long-edge"
SHORT_EDGE = "two-sided-short-edge"


class SinkError(Exception):
    """The destination did not take the job. Trying again may help, unless the error is `permanent`."""

    def __init__(self, message: str, *, permanent: bool = False) -> None:
        super().__init__(message)
        self.permanent = permanent


@dataclass(frozen=True, slots=True)
class Progress:
    """How far a delivery has come. Store it, and hand it to the next attempt in the ticket.

    `pages` counts the pages, from the first one fed, that are known to have arrived. `memo` is the sink's
    own note, such as the printer's number for the job.
    """

    pages: int = 0
    memo: str = ""


def keep_nothing(progress: Progress) -> None:
    """The `save` of a delivery whose progress need not be stored at once."""


@dataclass(frozen=True, slots=True)
class Ticket:
    """One job as a destination sees it. `job_id`, `uuid`, `name` and `created` are the same at every attempt.

    `sides` and `media` are IPP keywords. `save` must have made the progress durable when it returns.
    `scratch` is where a printer's page waits to be turned, if not in the system's temporary folder.
    """

    job_id: int
    uuid: str = field(default_factory=lambda: str(uuid4()))
    name: str = ""
    sender: str = ""
    addressee: str = ""
    created: datetime = field(default_factory=lambda: datetime.now(UTC))
    sides: str | None = None
    media: str | None = None
    color: ColorMode | None = None
    progress: Progress = Progress()
    save: Callable[[Progress], None] = keep_nothing
    scratch: Path | None = None


@dataclass(frozen=True, slots=True)
class Receipt:
    """What is known only after the last byte. `original` is the document as received, if it was kept."""

    sha256: str
    size: int
    pages: int
    format: str
    received: datetime
    signature: Signature = field(default_factory=Signature)
    original: Path | None = None


class PageTaker(ABC):
    """Takes pages: for each `start_page`, rows that cover it from the top, and `end_page`."""

    @abstractmethod
    def start_page(self, page: PageStarted) -> None: ...

    @abstractmethod
    def write_rows(self, rows: Rows) -> None: ...

    @abstractmethod
    def end_page(self) -> None: ...

    def take(self, event: Event) -> None:
        """Passes a reader's event to the method for it."""
        if isinstance(event, Rows):
            self.write_rows(event)
        elif isinstance(event, PageStarted):
            self.start_page(event)
        elif isinstance(event, PageEnded):
            self.end_page()


class Sink(PageTaker):
    """One attempt: `start_job`, pages, then `end_job` or, after any failure, `abort`.

    After `start_job`, leave out the first `progress.pages` pages. That may be fewer than the ticket said
    (a file starts again) or more, even all (the printer had finished the job).
    """

    def __init__(self, ticket: Ticket) -> None:
        self.ticket = ticket
        self.progress = ticket.progress
        self.interrupted = threading.Event()
        self.canceled = False

    @abstractmethod
    def start_job(self) -> Output:
        """Reaches the destination and says what raster it wants."""

    @abstractmethod
    def end_job(self, receipt: Receipt) -> None:
        """Returns once the whole job has arrived."""

    @abstractmethod
    def abort(self) -> None:
        """Keeps finished pages if it can, and frees everything. Safe at any moment; never raises."""

    def interrupt(self, cancel: bool = False) -> None:
        """From any thread: makes a call that waits for a printer, now or later, raise `SinkError`.

        With `cancel`, the `abort` that follows also takes back what an IPP printer has not yet printed.
        """
        self.canceled |= cancel
        self.interrupted.set()


class Destination(ABC):
    """A place that takes jobs. Creating one touches neither disk nor network."""

    #: The URI without credentials, fit for logs and pages.
    name: str
    #: True for a printer, which takes one job at a time.
    exclusive: bool = False
    #: IPP job attributes that have an effect here. For "copies" the caller delivers once for each copy.
    honours: frozenset[str] = frozenset({"media", "print-color-mode"})
    #: True if `Receipt.original` is required.
    needs_original: bool = False
    #: True if it can be pickled and used in another process: its sinks need neither `save` nor `interrupt`.
    portable: bool = False

    @abstractmethod
    def open(self, ticket: Ticket) -> Sink:
        """A sink for one attempt. Nothing happens until its `start_job`."""

    def sweep(self) -> None:  # noqa: B027 - only folders have anything to clear
        """Removes half-written files left by a crash. Spares those still being written; never raises."""

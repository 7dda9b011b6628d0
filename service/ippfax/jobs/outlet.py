"""One copy of a job into one sink: only the pages asked for, and none that the sink already has.

Its methods block and are called by one thread at a time, except where they say otherwise.
"""

import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import ParamSpec, TypeVar

from ippfax.jobs import lifecycle
from ippfax.jobs.errors import JobError
from ippfax.jobs.journal import Journal
from ippfax.jobs.records import Delivery, Job
from ippfax.sinks.base import Destination, Progress, Receipt, SinkError, Ticket
from pdfis.events import Event, Notice, PageStarted, Rows
from pdfis.options import ColorMode, Output

P = ParamSpec("P")
T = TypeVar("T")

# Writing a file again does no harm, so a folder's progress is stored only this often.
FOLDER_POST_SECONDS = 1.0


class Outlet:
    def __init__(
        self,
        journal: Journal,
        destination: Destination,
        job: Job,
        position: int,
        delivery: Delivery,
        scratch: Path | None,
    ) -> None:
        self.first_rows_at: float | None = None
        self.worth_a_core = False
        self._journal = journal
        self._printer = destination.exclusive
        self._job = job
        self._position = position
        self._before = delivery
        self._sink = destination.open(self._ticket(scratch))
        self._posted = self._sink.progress
        self._posting = False
        self._next_post = time.monotonic() + FOLDER_POST_SECONDS
        self._to_skip = 0
        self._wanted = False
        self._blocked_since: float | None = None

    def start(self) -> Output:
        output = self._timed(self._sink.start_job)
        self._to_skip = self._sink.progress.pages
        # A folder uses the cores for many jobs at once, and bilevel rows cost less to send than to hand over.
        self.worth_a_core = self._printer and output.color is not ColorMode.BILEVEL
        return output

    def take(self, event: Event) -> None:
        if isinstance(event, PageStarted):
            self._wanted = self._job.request.selects(event.number)
            if self._wanted and self._to_skip:
                self._wanted, self._to_skip = False, self._to_skip - 1
        if not self._wanted or isinstance(event, Notice):
            return
        self._timed(self._sink.take, event)
        if self.first_rows_at is None and isinstance(event, Rows):
            self.first_rows_at = time.monotonic()
        if self._sink.progress != self._posted and (self._printer or time.monotonic() > self._next_post):
            self._post()

    def end(self, receipt: Receipt) -> None:
        self._timed(self._sink.end_job, receipt)

    def abort(self) -> None:
        self._timed(self._sink.abort)

    def interrupt(self, *, cancel: bool) -> None:
        """From any thread."""
        self._sink.interrupt(cancel)

    def blocked_seconds(self) -> float:
        """From any thread: how long the call now in the sink has lasted."""
        since = self._blocked_since
        return 0 if since is None else time.monotonic() - since

    def delivery(self, progress: Progress | None = None) -> Delivery:
        """From any thread: the delivery as far as it has come."""
        progress = progress or self._sink.progress
        pages = self._before.pages - self._before.copy_pages + progress.pages
        return replace(self._before, pages=pages, copy_pages=progress.pages, memo=progress.memo)

    def _ticket(self, scratch: Path | None) -> Ticket:
        job, request = self._job, self._job.request
        return Ticket(
            job_id=job.id,
            uuid=job.uuid,
            name=request.name,
            sender=request.owner or request.sender,
            addressee=request.addressee,
            created=job.created,
            sides=request.sides,
            media=request.media,
            color=request.color,
            progress=Progress(self._before.copy_pages, self._before.memo),
            save=self._save,
            scratch=scratch,
        )

    def _post(self) -> None:
        """Stores the progress without waiting. While one write is queued it stands for later ones too."""

        def record(job: Job) -> Job:
            self._posting = False
            return lifecycle.deliver(job, self._position, self.delivery())

        self._posted, self._next_post = self._sink.progress, time.monotonic() + FOLDER_POST_SECONDS
        if not self._posting:
            self._posting = True
            written = self._journal.post(self._job.id, record, durable=self._printer)
            written.add_done_callback(lambda _: setattr(self, "_posting", False))

    def _save(self, progress: Progress) -> None:
        def record(job: Job) -> Job:
            return lifecycle.deliver(job, self._position, self.delivery(progress))

        try:
            self._journal.post(self._job.id, record, durable=True).result()
        except JobError as error:
            raise SinkError(str(error)) from error

    def _timed(self, call: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        self._blocked_since = time.monotonic()
        try:
            return call(*args, **kwargs)
        finally:
            self._blocked_since = None

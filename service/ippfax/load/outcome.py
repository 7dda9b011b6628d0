"""What became of one job, and how that differs from what should have."""

from collections.abc import Iterator
from dataclasses import dataclass

from ippfax.ipp.codes import JobState, Status
from ippfax.ipp.message import Message
from ippfax.load.plan import Conduct, Order
from pdfis import Rule


@dataclass(slots=True)
class Outcome:
    """Times count seconds from the start of the run. `error` tells why something was never learnt."""

    order: Order
    began: float
    uploaded: float | None = None
    answered: float | None = None
    released: float | None = None
    settled: float | None = None
    busy_answers: int = 0
    job_id: int | None = None
    status: int | None = None
    message: str = ""
    state: int | None = None
    state_message: str = ""
    pages: int | None = None
    pages_delivered: int | None = None
    error: str = ""

    @property
    def accepted(self) -> bool:
        return self.status is not None and Message(self.status).ok

    @property
    def rule(self) -> Rule | None:
        """The rule under which the job must fail, if it must."""
        cut = self.order.conduct in (Conduct.STALL, Conduct.DISCONNECT)
        return Rule.TRUNCATED if cut else self.order.document.rule

    def mismatch(self) -> str | None:
        """The first difference. It does not name the job, so equal faults read the same."""
        return self.error or next(self._wrong_answers(), None) or next(self._wrong_records(), None)

    def _wrong_answers(self) -> Iterator[str]:
        if self.status is None:  # the sender hung up first
            return
        wanted = Status.SUCCESSFUL_OK
        if self.rule is Rule.FORMAT_NOT_SUPPORTED:
            wanted = Status.CLIENT_ERROR_DOCUMENT_FORMAT_NOT_SUPPORTED
        elif self.rule:
            wanted = Status.CLIENT_ERROR_DOCUMENT_FORMAT_ERROR
        if self.status != wanted:
            said = f" ({self.message})" if self.message else ""
            yield f"answered {Status.keyword(self.status)}{said}, not {Status.keyword(wanted)}"
        if self.rule and not self.message.startswith(self.rule):
            yield f"the answer does not name the rule {self.rule}: {self.message or 'no message'}"
        if self.accepted and self.job_id is None:
            yield "the answer has no job-id"

    def _wrong_records(self) -> Iterator[str]:
        if self.job_id is None:  # a refusal need not leave a job behind
            return
        wanted = JobState.ABORTED if self.rule else JobState.COMPLETED
        if self.state != wanted:
            state = JobState.keyword(self.state) if self.state else "in no state"
            said = f" ({self.state_message})" if self.state_message else ""
            yield f"the job is {state}{said}, not {JobState.keyword(wanted)}"
        if self.rule and not self.state_message.startswith(self.rule):
            yield f"the job does not name the rule {self.rule}: {self.state_message or 'no message'}"
        sent = self.order.document.pages
        for kind, count in (("received", self.pages), ("delivered", self.pages_delivered)):
            if count is None:
                yield f"the job does not count its pages {kind}"
            elif count > sent or (count < sent and not self.rule):
                yield f"the job counts {count} pages {kind} of {sent}"

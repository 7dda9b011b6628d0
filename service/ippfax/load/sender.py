"""One simulated sender's part in one job: the upload, and the questions afterwards."""

import asyncio
import math
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import suppress

from ippfax.ipp.client import Client, ClientError
from ippfax.ipp.codes import JobState, Operation, Status, Tag
from ippfax.ipp.message import Message
from ippfax.load.outcome import Outcome
from ippfax.load.plan import Conduct, Plan
from ippfax.sending.jobs import FIRST_POLL_SECONDS, pauses

PACKET_BYTES = 1448
# A fast line sends its packets in bursts this far apart, or the generator would be the bottleneck.
BURST_SECONDS = 0.05
LONGEST_PAUSE_SECONDS = 1.0
ASKED = ("job-state", "job-state-message", "job-impressions", "job-impressions-completed")


class _HangUp(Exception):
    pass


class Sender:
    """Its methods fill in `outcome`, whatever the receiver does."""

    def __init__(self, client: Client, plan: Plan, outcome: Outcome, clock: Callable[[], float]) -> None:
        self.outcome = outcome
        self._client, self._plan, self._order, self._clock = client, plan, outcome.order, clock

    async def send(self) -> None:
        """A busy receiver is within its rights, and is tried again."""
        outcome, waits = self.outcome, self._pauses()
        try:
            with suppress(_HangUp):
                while (reply := await self._attempt()).code == Status.SERVER_ERROR_BUSY:
                    outcome.busy_answers += 1
                    if (pause := next(waits, None)) is None:
                        break
                    await asyncio.sleep(pause)
                outcome.answered, outcome.status = self._clock(), reply.code
                outcome.message = reply.operation.first("status-message", str) or ""
                outcome.job_id = reply.job.first("job-id", int) or outcome.job_id
        except ClientError as error:
            outcome.error = str(error)
        except TimeoutError:
            outcome.error = f"a stalled upload was not ended within {self._plan.patience:g} s"
        outcome.released = self._clock()

    async def follow(self, worth_waiting: Callable[[], bool]) -> None:
        """Asks about the job until it has ended."""
        pause = FIRST_POLL_SECONDS
        while True:
            if not await self._ask():
                return
            if (self.outcome.state or 0) >= JobState.CANCELED:
                self.outcome.settled = self._clock()
                return
            if not worth_waiting():
                return
            await asyncio.sleep(pause)
            pause = min(2 * pause, LONGEST_PAUSE_SECONDS)

    async def _attempt(self) -> Message:
        self.outcome.job_id = self.outcome.uploaded = None
        hangs_up = self._order.conduct is Conduct.DISCONNECT
        request = self._client.request(Operation.CREATE_JOB if hangs_up else Operation.PRINT_JOB)
        request.operation.add("job-name", Tag.NAME, job_name(self._order.number))
        if hangs_up:  # it will read no answer to its document, so it learns the job's id first
            created = await self._client.send(request)
            self.outcome.job_id = created.job.first("job-id", int)
            if not created.ok or self.outcome.job_id is None:
                return created
            request = self._client.request(Operation.SEND_DOCUMENT, self.outcome.job_id)
            request.operation.add("last-document", Tag.BOOLEAN, True)
        async with asyncio.timeout(None) as deadline:
            return await self._client.send(request, self._document(deadline))

    async def _document(self, deadline: asyncio.Timeout) -> AsyncIterator[bytes]:
        order, began = self._order, self._clock()
        per_second = self._plan.bytes_per_second(order.document)
        size = max(PACKET_BYTES, int(per_second * BURST_SECONDS) if per_second else order.length)
        if per_second and per_second < PACKET_BYTES:  # a crawling line must not look like a stalled one
            size = math.ceil(per_second)
        for start in range(0, order.length, size):
            end = min(start + size, order.length)
            if per_second:
                await asyncio.sleep(began + end / per_second - self._clock())
            yield order.document.data[start:end]
        if order.conduct is Conduct.STALL:
            deadline.reschedule(asyncio.get_running_loop().time() + self._plan.patience)
            await asyncio.Event().wait()
        if order.conduct is Conduct.DISCONNECT:
            await self._until_noticed()
            raise _HangUp
        self.outcome.uploaded = self._clock()

    async def _until_noticed(self) -> None:
        """A request cut before the receiver has looked at it would rightly leave the job waiting."""
        for pause in self._pauses():
            if not await self._ask() or (self.outcome.state or 0) > JobState.PENDING:
                return
            await asyncio.sleep(pause)

    async def _ask(self) -> bool:
        """Notes how the job stands, or why that is unknown. False if asking again would not help."""
        outcome = self.outcome
        request = self._client.request(Operation.GET_JOB_ATTRIBUTES, outcome.job_id)
        request.operation.add("requested-attributes", Tag.KEYWORD, *ASKED)
        try:
            reply = await self._client.send(request)
        except ClientError as error:
            outcome.error = f"the job cannot be queried: {error}"
            return True  # a receiver that restarts still knows the job afterwards
        if not reply.ok:
            outcome.error = f"the job cannot be queried: {Status.keyword(reply.code)}"
            return reply.code >= Status.SERVER_ERROR_INTERNAL_ERROR
        outcome.error = ""
        outcome.state = reply.job.first("job-state", int)
        outcome.state_message = reply.job.first("job-state-message", str) or ""
        outcome.pages = reply.job.first("job-impressions", int)
        outcome.pages_delivered = reply.job.first("job-impressions-completed", int)
        return True

    def _pauses(self) -> Iterator[float]:
        return pauses(FIRST_POLL_SECONDS, LONGEST_PAUSE_SECONDS, self._plan.patience)


def job_name(number: int) -> str:
    return f"load-{number}"

"""Questions to the receiver about our job. Asking is always safe to repeat."""

import asyncio
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

from ippfax.ipp.client import Client, ClientError
from ippfax.ipp.codes import GroupTag, JobState, Operation, Status, Tag
from ippfax.ipp.values import Attributes

# How long one question may take.
QUESTION_SECONDS = 15.0
FIRST_POLL_SECONDS, LONGEST_POLL_SECONDS = 0.05, 2.0

_FINAL = (JobState.COMPLETED, JobState.ABORTED, JobState.CANCELED)
_ASKED = ("job-state", "job-state-reasons", "job-state-message", "job-impressions-completed")


@dataclass(frozen=True, slots=True)
class JobStatus:
    state: int | None = None
    pages_done: int | None = None
    explanation: str = ""

    @classmethod
    def of(cls, job: Attributes) -> Self:
        reasons = ", ".join(each for each in job.all("job-state-reasons", str) if each != "none")
        explanation = job.first("job-state-message", str) or reasons
        return cls(job.first("job-state", int), job.first("job-impressions-completed", int), explanation)

    @property
    def final(self) -> bool:
        return self.state in _FINAL


def pauses(first: float, longest: float, seconds: float) -> Iterator[float]:
    """Doubling pauses, until `seconds` after the first was asked for."""
    deadline = time.monotonic() + seconds
    while (left := deadline - time.monotonic()) > 0:
        yield min(first, left)
        first = min(2 * first, longest)


async def follow(
    client: Client, job_id: int, seconds: float, on_progress: Callable[[str], None]
) -> JobStatus:
    """The job's last known status, once it is final or forgotten, or the time is up."""
    status, waits = JobStatus(), pauses(FIRST_POLL_SECONDS, LONGEST_POLL_SECONDS, seconds)
    while True:
        request = client.request(Operation.GET_JOB_ATTRIBUTES, job_id)
        request.operation.add("requested-attributes", Tag.KEYWORD, *_ASKED)
        with suppress(ClientError, TimeoutError):
            reply = await asyncio.wait_for(client.send(request), QUESTION_SECONDS)
            if reply.ok:
                status = JobStatus.of(reply.job)
            elif reply.code < Status.SERVER_ERROR_INTERNAL_ERROR:
                return status
        if status.final or (pause := next(waits, None)) is None:
            return status
        on_progress(f"waiting for job {job_id}" + (f": {status.explanation}" if status.explanation else ""))
        await asyncio.sleep(pause)


async def cancel(client: Client, job_id: int) -> None:
    """Tidies up a job that will get no document. If this fails the job times out by itself."""
    with suppress(ClientError, TimeoutError):
        await asyncio.wait_for(client.send(client.request(Operation.CANCEL_JOB, job_id)), QUESTION_SECONDS)


async def ids_of(client: Client, name: str) -> set[int] | None:
    """Our jobs of this name, or None if the receiver does not say."""
    ids: set[int] = set()
    # In this order, a job that ends between the two questions is still seen.
    for which in ("not-completed", "completed"):
        request = client.request(Operation.GET_JOBS)
        request.operation.add("which-jobs", Tag.KEYWORD, which).add("my-jobs", Tag.BOOLEAN, True)
        request.operation.add("requested-attributes", Tag.KEYWORD, "job-id", "job-name")
        try:
            reply = await asyncio.wait_for(client.send(request), QUESTION_SECONDS)
        except (ClientError, TimeoutError):
            return None
        if not reply.ok:
            return None
        named = (job for job in reply.all_groups(GroupTag.JOB) if job.first("job-name", str) == name)
        ids.update(job_id for job in named for job_id in job.all("job-id", int))
    return ids

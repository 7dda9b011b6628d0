"""What the spooler is told to do. A combination that could not keep its promises raises `ValueError`."""

from dataclasses import dataclass, field
from pathlib import Path

from ippfax.sinks.base import Destination
from pdfis.options import Policy

DEFAULT_QUEUE = "default"


@dataclass(frozen=True, slots=True)
class Queue:
    """Where the jobs sent to one name go. With `hold_until_verified` nothing leaves before the last byte."""

    name: str
    sinks: tuple[Destination, ...]
    hold_until_verified: bool = False

    def __post_init__(self) -> None:
        names = [sink.name for sink in self.sinks]
        if not names or len(set(names)) < len(names):
            raise ValueError(f"queue {self.name!r} needs at least one sink, and each sink only once")


@dataclass(frozen=True, slots=True)
class Retention:
    """When finished jobs are removed. Zero means never."""

    max_age_days: float = 0
    max_bytes: int = 0


@dataclass(frozen=True, slots=True)
class Limits:
    """What one sender may take. docs/delivery.md explains each."""

    max_jobs: int = 500
    max_document_bytes: int = 1 << 30
    min_free_bytes: int = 16 << 20
    idle_seconds: float = 60
    min_bytes_per_second: int = 128
    document_wait_seconds: float = 120
    printer_hold_seconds: float = 30
    printer_wait_seconds: float = 10
    printer_down_seconds: float = 300


@dataclass(frozen=True, slots=True)
class Backoff:
    """The wait before another attempt doubles from `first_seconds` up to `max_seconds`."""

    first_seconds: float = 1
    max_seconds: float = 30

    def delay(self, failures: int) -> float:
        return min(self.first_seconds * 2.0 ** min(failures - 1, 60), self.max_seconds)


@dataclass(frozen=True, slots=True)
class Config:
    """`policy` holds the page limit, the accepted formats and the configured passwords and keys."""

    data: Path
    queues: tuple[Queue, ...]
    keep_originals: bool = True
    policy: Policy = field(default_factory=Policy)
    limits: Limits = Limits()
    retention: Retention = Retention()
    retry: Backoff = Backoff()

    def __post_init__(self) -> None:
        if self.keep_originals:
            return
        for queue in self.queues:
            if len(queue.sinks) > 1:
                problem = "has several sinks"
            elif queue.hold_until_verified:
                problem = "sets hold_until_verified"
            elif queue.sinks[0].needs_original:
                problem = f"delivers to {queue.sinks[0].name}"
            else:
                continue
            raise ValueError(f"queue {queue.name!r} {problem}, which needs keep_originals = true")

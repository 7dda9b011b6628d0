"""A job as scripts see it. Unlike the stored record, these names are public: add, but never rename."""

from dataclasses import asdict
from datetime import datetime
from typing import Any

from ippfax.jobs.records import Delivery, Job


def summary(job: Job) -> dict[str, Any]:
    """Ready for `json.dumps`."""
    request, document = job.request, job.document
    return {
        "id": job.id,
        "uuid": job.uuid,
        "queue": request.queue,
        "state": job.state,
        "reason": job.reason,
        "message": job.message,
        "name": request.name,
        "sender": request.sender,
        "sender_address": request.sender_address,
        "owner": request.owner,
        "addressee": request.addressee,
        "copies": request.copies,
        "created": _time(job.created),
        "accepted": _time(job.accepted),
        "finished": _time(job.finished),
        "format": document.format,
        "size": document.size,
        "sha256": document.sha256,
        "pages": document.pages,
        "encrypted": document.encrypted,
        "signature": document.signature.verdict,
        "signer": document.signature.signer,
        "peak_cache_bytes": document.peak_cache_bytes,
        "first_band_seconds": document.first_band_seconds,
        "violations": [asdict(violation) for violation in document.violations],
        "kept": job.kept,
        "deliveries": [_delivery(delivery) for delivery in job.deliveries],
    }


def _delivery(delivery: Delivery) -> dict[str, Any]:
    return {
        "sink": delivery.sink,
        "state": delivery.state,
        "pages": delivery.pages,
        "attempts": delivery.attempts,
        "error": delivery.error,
        "finished": _time(delivery.finished),
    }


def _time(moment: datetime | None) -> str | None:
    return moment.isoformat(timespec="milliseconds") if moment else None

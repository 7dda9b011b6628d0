"""Jobs over IPP: the ways that clients send them, and what they can learn about them."""

import io
from uuid import uuid4

import pikepdf
import pytest
from PIL import Image

from ippfax.ipp.codes import GroupTag, JobState, Operation, Status
from ippfax.ipp.decoder import decode
from ippfax.ipp.encoder import encode
from ippfax.ipp.values import Attributes, Range
from tests.support.documents import blocks, fax
from tests.support.printers import SocketPrinter, wait_until
from tests.support.service import Service

PAGES = [blocks(300, 200, seed) for seed in range(3)]
FAX = fax(*PAGES)


def create(service, **options):
    return service.ask(Operation.CREATE_JOB, **options).job.first("job-id", int)


def listed(service, **options):
    return [
        job.first("job-id", int)
        for job in service.ask(Operation.GET_JOBS, **options).all_groups(GroupTag.JOB)
    ]


@pytest.mark.parametrize("stated", [None, "application/octet-stream", "Application/PDF", "image/jpeg"])
def test_content_decides_the_format(service, stated):
    reply = service.print(FAX, **{"document_format": stated} if stated else {})
    assert reply.code == Status.SUCCESSFUL_OK
    job = service.wait_for_job(reply.job.first("job-id", int))
    assert (job.first("job-state", int), job.first("job-impressions-completed", int)) == (9, 3)
    assert job.first("ippfax-signature", str) == "unsigned"


def test_a_named_queue_delivers_to_its_own_sink(service):
    uri = service.print(FAX, path="/ipp/print/files", job_name="Büro").job.first("job-uri", str)
    files = sorted((service.folder / "pages").rglob("*.png"))
    assert [Image.open(file).convert("1").tobytes() for file in files] == [page.tobytes() for page in PAGES]
    job = service.ask(Operation.GET_JOB_ATTRIBUTES, path=uri.partition(str(service.port))[2], job_uri=uri).job
    assert (job.first("job-name", str), job.first("job-printer-uri", str)) == ("Büro", f"{service.uri}/files")


def test_the_ios_sequence_on_one_connection_with_an_empty_last_document(service):
    connection = service.connect()

    def ask(operation, document=b"", **named):
        body = encode(service.request(operation, **named)) + document
        connection.request("POST", "/ipp/print", body, {"Content-Type": "application/ipp"})
        response = connection.getresponse()
        assert not response.will_close
        reply = decode(response.read())
        assert reply.code == Status.SUCCESSFUL_OK
        return reply.job

    ask(Operation.VALIDATE_JOB)
    job_id = ask(Operation.CREATE_JOB).first("job-id", int)
    ask(Operation.SEND_DOCUMENT, FAX, job_id=job_id, last_document=False)
    ask(Operation.SEND_DOCUMENT, job_id=job_id, last_document=True, compression="gzip")
    ask(Operation.CLOSE_JOB, job_id=job_id)
    connection.close()
    assert service.wait_for_job(job_id).first("job-impressions-completed", int) == 3


def test_a_second_document_is_refused(service):
    options = {"job_id": create(service), "last_document": False}
    assert service.ask(Operation.SEND_DOCUMENT, FAX, **options).ok
    second = service.ask(Operation.SEND_DOCUMENT, FAX, **options)
    assert second.code == Status.SERVER_ERROR_MULTIPLE_DOCUMENT_JOBS_NOT_SUPPORTED


def test_a_violation_names_its_rule_and_counts_the_finished_pages(service):
    reply = service.print(FAX[: FAX.rindex(b"CCITTFaxDecode")])
    assert reply.explanation.startswith("client-error-document-format-error: truncated: ")
    job = service.job(reply.job.first("job-id", int))
    assert job.all("job-state-reasons", str) == ["aborted-by-system", "document-format-error"]
    assert (job.first("ippfax-reason", str), job.first("job-impressions-completed", int)) == ("truncated", 2)
    assert job.first("job-state-message", str).startswith("truncated: ")


def test_an_unknown_format(service):
    assert service.print(b"Dear all,\n" * 200).code == Status.CLIENT_ERROR_DOCUMENT_FORMAT_NOT_SUPPORTED


def test_progress_shows_while_the_document_arrives_and_cancel_ends_it(service):
    job_id = create(service)
    upload = service.upload(Operation.SEND_DOCUMENT, job_id=job_id, last_document=True)
    upload.send(FAX[: FAX.rindex(b"CCITTFaxDecode")])
    wait_until(lambda: service.job(job_id).first("job-impressions-completed", int) == 2)
    assert service.job(job_id).first("job-state", int) == JobState.PROCESSING
    assert service.ask(Operation.CANCEL_JOB, job_id=job_id).ok
    assert upload.reply().code == Status.SERVER_ERROR_JOB_CANCELED
    assert service.job(job_id).first("job-state", int) == JobState.CANCELED


def test_listing_and_canceling_my_jobs(service):
    me = {"requesting_user_name": str(uuid4())}
    first, second, third = (create(service, **me) for _ in range(3))
    other = create(service, requesting_user_name="someone else")
    assert listed(service, **me) == [first, second, third]
    assert listed(service, limit=1, **me) == [first]
    assert listed(service, job_ids=[third, other, 999_999], **me) == [third]
    assert service.ask(Operation.CANCEL_MY_JOBS, job_ids=[first, other], **me).code == 0x0403
    assert service.ask(Operation.CANCEL_MY_JOBS, job_ids=second, **me).ok
    assert listed(service, which_jobs="completed", **me) == [second]
    assert service.ask(Operation.CANCEL_MY_JOBS, **me).ok
    assert listed(service, which_jobs="canceled", **me) == [third, second, first]
    assert service.ask(Operation.CLOSE_JOB, job_id=other).job.first("job-state", int) == JobState.ABORTED
    assert service.ask(Operation.GET_JOBS, which_jobs="some").code == 0x040B


def test_faxout_only_records_its_destinations(service):
    with SocketPrinter() as named:
        uris = ["tel:+15555550100", named.uri.replace("socket:", "ipp:")]
        job = {
            "destination_uris": [{"destination_uri": uri} for uri in uris],
            "job_recipient_name": "Desk, 2",
        }
        reply = service.print(FAX, path="/ipp/faxout", job=job)
        assert reply.code == Status.SUCCESSFUL_OK
        found = service.wait_for_job(reply.job.first("job-id", int))
        assert not named.jobs
    statuses = found.all("destination-statuses", Attributes)
    assert [each.first("destination-uri", str) for each in statuses] == uris
    assert (statuses[0].first("images-completed", int), found.first("job-recipient-name", str)) == (
        3,
        "Desk, 2",
    )


def test_document_password_opens_the_document_and_is_kept_nowhere(service):
    file = io.BytesIO()
    with pikepdf.new() as pdf:
        pdf.add_blank_page(page_size=(72, 72))
        pdf.save(file, encryption=pikepdf.Encryption(user="sésame-42", owner="other"))
    assert "format-error: password-required" in service.print(file.getvalue()).explanation
    assert service.print(file.getvalue(), document_password="sésame-42".encode()).ok
    stored = [path.read_bytes() for path in service.folder.rglob("*") if path.is_file()]
    assert len(stored) > 1 and not any(b"same-42" in data for data in stored)


def test_accept_pdfis(tmp_path):
    picture = io.BytesIO()
    PAGES[0].save(picture, "PDF")
    with Service(tmp_path, config='accept = "pdfis"') as service:
        formats = service.ask(Operation.GET_PRINTER_ATTRIBUTES).printer.all("document-format-supported", str)
        assert formats == ["application/octet-stream", "application/pdf"]
        for reply in (service.print(picture.getvalue()), service.print(b"", document_format="image/jpeg")):
            assert reply.code == Status.CLIENT_ERROR_DOCUMENT_FORMAT_NOT_SUPPORTED
            assert "only PDF/is" in reply.explanation
        assert service.print(FAX).ok


def test_a_job_is_found_only_under_its_own_queue(service):
    """Behind a proxy, queues belong to different receivers, whose job ids overlap."""
    job_id = create(service)
    elsewhere = [
        {"job_uri": f"{service.uri}/files/{job_id}"},
        {"job_uri": f"{service.uri}/warehouse/{job_id}"},
        {"job_id": job_id, "path": "/ipp/print/files"},
    ]
    for address in elsewhere:
        assert service.ask(Operation.CANCEL_JOB, **address).code == Status.CLIENT_ERROR_NOT_FOUND
    assert listed(service, job_ids=job_id, path="/ipp/print/files") == []
    assert service.ask(Operation.CANCEL_JOB, path="/ipp/print/files", job_uri=f"{service.uri}/{job_id}").ok


def test_first_index_pages_through_the_list(service):
    user = {"requesting_user_name": uuid4().hex}
    ids = [create(service, **user) for _ in range(5)]
    pages = [listed(service, first_index=first, limit=2, **user) for first in (1, 3, 5, 7, 2**31 - 1)]
    assert pages == [ids[:2], ids[2:4], ids[4:], [], []]
    assert service.ask(Operation.GET_JOBS, first_index=0).code == 0x040B


def test_a_stated_size_over_the_limit_is_refused_before_the_upload(service):
    codes = [service.ask(Operation.VALIDATE_JOB, job_k_octets=size).code for size in (1 << 20, (1 << 20) + 1)]
    assert codes == [Status.SUCCESSFUL_OK, Status.CLIENT_ERROR_ATTRIBUTES_OR_VALUES_NOT_SUPPORTED]


def test_page_ranges_that_select_nothing_are_not_called_delivered(service):
    for first, said in ((3, "Delivered."), (4, "Nothing was delivered")):
        job_id = service.print(FAX, job={"page_ranges": Range(first, 9)}).job.first("job-id", int)
        assert service.wait_for_job(job_id).first("job-state-message", str).startswith(said)


def test_a_browser_at_the_printers_address_is_sent_to_the_inbox(service):
    assert [service.get(path)[0] for path in ("/ipp/print", "/ipp/faxout/files")] == [303, 303]

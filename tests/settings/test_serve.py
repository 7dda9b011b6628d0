"""`ippfax serve` as a process: starting, failing to start, and stopping."""

import json
import signal
import subprocess
import sys

import pytest

from ippfax.ipp.codes import Operation, Status
from tests.support.documents import blocks, fax
from tests.support.printers import wait_until
from tests.support.service import Service, clean_environment

FAX = fax(blocks(300, 200))


def serve(folder, *flags, **variables):
    command = [sys.executable, "-m", "ippfax", "serve", *map(str, flags)]
    run = subprocess.run(
        command, cwd=folder, env=clean_environment(**variables), capture_output=True, text=True, timeout=60
    )
    assert "Traceback" not in run.stderr
    return run.returncode, run.stderr


@pytest.mark.parametrize(
    ("flags", "variables", "named"),
    [
        ([], {"IPPFAX_COLOUR": "gray"}, "IPPFAX_COLOUR"),
        (["--config", "absent.toml"], {}, "absent.toml"),
        (["--port", 0], {"IPPFAX_TLS_CERTIFICATE": "absent.pem"}, "tls.certificate"),
    ],
)
def test_wrong_settings_end_with_status_2(tmp_path, flags, variables, named):
    status, errors = serve(tmp_path, *flags, **variables)
    assert status == 2 and named in errors


def test_a_taken_port_or_data_folder_is_a_clear_error(tmp_path):
    with Service(tmp_path) as first:
        status, errors = serve(tmp_path, "--port", first.port, "--data", "other")
        assert status == 1 and f"127.0.0.1:{first.port}: Address already in use" in errors
        status, errors = serve(tmp_path, "--port", 0, "--data", first.data)
        assert status == 1 and str(first.data) in errors
        assert first.get("/healthz") == (200, b"ok\n")


def test_sigterm_lets_a_running_job_finish_and_refuses_new_ones(tmp_path):
    with Service(tmp_path, env={"IPPFAX_SINKS": "pwg:out", "IPPFAX_LOG_FORMAT": "json"}) as service:
        upload = service.upload().send(FAX[:1000])
        wait_until(lambda: service.job(1).first("job-state", int) == 5)
        service.process.send_signal(signal.SIGTERM)
        wait_until(lambda: service.get("/healthz")[0] == 503)
        assert service.print(FAX).code == Status.SERVER_ERROR_BUSY
        assert upload.send(FAX[1000:]).finish().code == Status.SUCCESSFUL_OK
        assert service.process.wait(60) == 0
    assert len(list((tmp_path / "out").glob("*.pwg"))) == 1
    assert 1 in [json.loads(line).get("job") for line in service.log().splitlines()]


def test_identity_and_finished_jobs_survive_a_restart(tmp_path):
    def identity():
        uuid = service.ask(Operation.GET_PRINTER_ATTRIBUTES).printer.first("printer-uuid", str)
        return uuid, (service.data / "tls" / "certificate.pem").read_bytes()

    with Service(tmp_path) as service:
        assert service.print(FAX).ok
        before = identity()
        assert service.stop() == 0
        service.start()
        assert identity() == before and before[0].startswith("urn:uuid:")
        assert service.job(1).first("job-state", int) == 9
        assert service.print(FAX).job.first("job-id", int) > 1

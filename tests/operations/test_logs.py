"""A sender's text cannot forge a log line, and every line about a job names it."""

import json
import logging
import re
import sys

import pytest

from ippfax.ipp.codes import Operation
from ippfax.logs import JsonFormatter, TextFormatter
from tests.support.printers import wait_until
from tests.support.service import Service
from tests.support.spooling import document

HOSTILE = "Büro\nERROR forged\x1b[2J\u202e"


def record():
    try:
        raise ValueError(HOSTILE)
    except ValueError:
        fields = {"msg": "from %s", "args": (HOSTILE,), "job": 7, "exc_info": sys.exc_info()}
    return logging.makeLogRecord(fields | {"levelname": "INFO"})


def test_text_lines_are_escaped_and_each_names_the_job():
    first, *traceback = TextFormatter().format(record()).split("\n")
    assert first.endswith("INFO    [job 7] from Büro\\nERROR forged\\x1b[2J\\u202e")
    assert traceback and all("[job 7] | " in line and line.isprintable() for line in traceback)


def test_json_is_one_line_and_keeps_the_text():
    line = JsonFormatter().format(record())
    entry = json.loads(line)
    assert line.isprintable()
    assert (entry["job"], entry["level"], entry["message"]) == (7, "info", f"from {HOSTILE}")
    assert "ValueError" in entry["exception"]


def entries(log, form):
    """The job and message of each line. A line of any other shape fails."""
    lines = log.splitlines()
    assert all(line.isprintable() for line in lines)
    if form == "json":
        return [(entry.get("job"), entry["message"]) for entry in map(json.loads, lines)]
    found = [re.fullmatch(r"\d{4}-\S+Z [A-Z]+ +(?:\[job (\d+)\] )?(.+)", line) for line in lines]
    return [(each[1] and int(each[1]), each[2]) for each in found]


@pytest.mark.parametrize("form", ["text", "json"])
def test_the_running_service_names_the_job_on_every_line_about_one(tmp_path, form):
    with Service(
        tmp_path, "--sink", "null:", config=f"log = {{ format = '{form}', level = 'debug' }}"
    ) as service:
        start = len(service.log().splitlines())
        service.print(document(1), requesting_user_name=HOSTILE, job_name=HOSTILE)
        wait_until(lambda: "delivered to" in service.log())
        service.print(document(1)[:-30])
        service.ask(Operation.CREATE_JOB)
        service.ask(Operation.CANCEL_JOB, job_id=3)
        service.ask(Operation.CANCEL_JOB, job_id=3)
        service.ask(Operation.SEND_DOCUMENT, document(1), job_id=3, last_document=True)
        service.print(b"II*\0 is not much of a TIFF file")
        end = len(service.log().splitlines())
        service.ask(Operation.IDENTIFY_PRINTER, message=HOSTILE)
        assert service.stop() == 0
    lines = entries(service.log(), form)
    about_jobs = lines[start:end]
    assert [line for line in about_jobs if line[0] is None] == []
    for job, words in [(1, "Büro"), (1, "accepted"), (1, "delivered"), (2, "truncated"), (3, "canceled")]:
        assert {number for number, message in about_jobs if re.search(rf"(?<!not )\b{words}", message)} >= {
            job
        }
    assert "forged" in lines[end][1]

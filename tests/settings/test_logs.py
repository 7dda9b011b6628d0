"""A sender's text cannot forge a log line."""

import json
import logging
import sys

from ippfax.logs import JsonFormatter, TextFormatter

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

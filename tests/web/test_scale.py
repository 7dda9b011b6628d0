"""Lists stay quick however many jobs there are. Shown by the query plan and by SQLite's own step count."""

from contextlib import closing

import pytest

from ippfax.jobs.records import UNFINISHED, JobState, Query, Request
from ippfax.jobs.store import Store

JOBS = 100_000


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    with closing(Store(tmp_path_factory.mktemp("large") / "jobs", writable=True)) as store:
        store.insert(Request(name="Order"))
        store._db.execute(
            """WITH RECURSIVE numbers(n) AS (VALUES (2) UNION ALL SELECT n + 1 FROM numbers WHERE n < ?)
               INSERT INTO jobs (queue, sender, address, owner, words, state, record)
               SELECT queue, sender, address, owner, words, iif(n % 5, 'completed', 'aborted'), record
               FROM numbers, (SELECT * FROM jobs LIMIT 1)""",
            [JOBS],
        )
        yield store


@pytest.mark.parametrize(
    "query",
    [
        Query(),
        Query(after=100),
        Query(after=JOBS - 100, oldest_first=True),
        Query(text="order", queue="default"),
        Query(states=(JobState.COMPLETED,), after=JOBS // 2),
        Query(states=(JobState.FAILED, JobState.ABORTED, JobState.CANCELED)),
        Query(states=UNFINISHED),
    ],
)
def test_a_page_anywhere_costs_far_less_than_a_scan(store, query):
    hundreds = []
    store._db.set_progress_handler(lambda: hundreds.append(1), 100)
    assert store.find(query)
    assert 100 * len(hundreds) < JOBS / 20


def test_a_search_that_must_look_at_every_job_reads_only_an_index(store):
    statements = []
    store._db.set_trace_callback(statements.append)
    assert not store.find(Query(text="nothing like it", queue="default", states=(JobState.COMPLETED,)))
    plan = [row[-1] for row in store._db.execute(f"EXPLAIN QUERY PLAN {statements[0]}")]
    scans = [step for step in plan if step.startswith("SCAN")]
    assert scans and all("COVERING INDEX" in step for step in scans)
    assert not any("TEMP B-TREE" in step for step in plan)

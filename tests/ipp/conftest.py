import pytest

from tests.support.service import Service

QUEUES = """
sinks = ["null:"]
[queues.files]
sinks = ["png:pages"]
"""


@pytest.fixture(scope="package")
def service(tmp_path_factory):
    """One receiver for all the tests that need no settings of their own. None may crash a handler."""
    with Service(tmp_path_factory.mktemp("service"), config=QUEUES) as running:
        yield running
        assert running.stop() == 0
        assert "Traceback" not in running.log()

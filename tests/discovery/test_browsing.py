"""CUPS finds the receiver through Avahi, in a private network."""

import json
import socket
import subprocess
import sys

from ippfax.ipp.codes import GroupTag, Operation
from tests.support.network import in_private_network
from tests.support.printers import PATIENCE_SECONDS, wait_until
from tests.support.service import Service
from tests.support.tools import need

ADDRESS = "192.0.2.1"
# ippfind tells a command what it found through variables. It would expand braces.
DUMP = "import json, os; os.write(1, json.dumps(dict(os.environ)).replace('IPPFIND_', '').encode() + b'\\n')"
CONFIG = """
discovery.enabled = true
printer = { name = "Fax Büro", location = "2nd floor" }
queues.lab = { sinks = "socket://127.0.0.1:9100", color = "gray" }
"""


def run(program, *arguments):
    command = [need(program), *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_SECONDS)


def cable(name="lan", address=ADDRESS):
    """Both its ends are in the private network."""
    for words in (
        f"link add name {name} type veth peer name {name}-far",
        f"address add {address}/24 dev {name}",
        f"link set dev {name} up",
        f"link set dev {name}-far up",
    ):
        run("ip", *words.split()).check_returncode()


def browse(kind):
    """What ippfind knows of each service, by name."""
    lines = run("ippfind", "-T", 2, kind, "--exec", sys.executable, "-S", "-c", DUMP, ";").stdout.splitlines()
    return {found["SERVICE_NAME"]: found for found in map(json.loads, lines)}


def find(kind, *names):
    return wait_until(lambda: (found := browse(kind)).keys() == set(names) and found, f"{names} as {kind}")


def check_against_ipp(service, found):
    def printer(key):
        reply = service.ask(Operation.GET_PRINTER_ATTRIBUTES, path=f"/{found[key]}")
        return reply.all_groups(GroupTag.PRINTER)[0]

    said = printer("TXT_RP")
    assert int(found["SERVICE_PORT"]) == service.port
    assert f"urn:uuid:{found['TXT_UUID']}" == said.first("printer-uuid", str)
    assert found["TXT_TY"] == said.first("printer-make-and-model", str)
    assert found["TXT_NOTE"] == said.first("printer-location", str) == "2nd floor"
    assert found["TXT_URF"].split(",") == said.all("urf-supported", str)
    formats = ["application/octet-stream", *found["TXT_PDL"].split(",")]
    assert formats == said.all("document-format-supported", str)
    assert (found["TXT_COLOR"] == "T") == said.first("color-supported", bool)
    assert (found["TXT_DUPLEX"] == "T") == (len(said["sides-supported"]) > 1)
    assert found["TXT_FAX"] == "T" and printer("TXT_RFO").all("ipp-features-supported", str) == ["faxout"]


@in_private_network
def test_each_queue_is_found_as_ipp_describes_it_until_the_service_stops(tmp_path):
    cable()
    names = ("Fax Büro", "Fax Büro lab")
    with Service(tmp_path, "--host", "0.0.0.0", config=CONFIG) as service:
        found = find("_ipp._tcp,_universal", *names)
        for each in found.values():
            check_against_ipp(service, each)
        assert [found[name]["TXT_COLOR"] for name in names] == ["T", "F"]
        assert find("_ipps._tcp,_print", *names)["Fax Büro lab"]["TXT_RP"] == "ipp/print/lab"
        listed = wait_until(lambda: run("driverless", "list").stdout, "driverless")
        assert "driverless:ipps://Fax%20B%C3%BCro._ipps._tcp.local/" in listed
        assert "driverless-fax:ipps://Fax%20B%C3%BCro%20lab._ipps._tcp.local/" in listed
        with socket.create_connection((ADDRESS, service.port)) as connection:
            host = found["Fax Büro"]["SERVICE_HOSTNAME"]
            service.trusting().wrap_socket(connection, server_hostname=host).close()
        assert service.stop() == 0
        wait_until(lambda: not browse("_ipp._tcp"), "the goodbye")
    assert "WARNING" not in service.log() and "ERROR" not in service.log()


@in_private_network
def test_a_taken_name_gets_a_number_and_a_late_network_is_joined(tmp_path):
    config = "discovery = { enabled = true, interfaces = 'lan' }"
    cable("other", "198.51.100.1")
    with Service(tmp_path / "first", "--host", "0.0.0.0", config=config) as first:
        wait_until(lambda: "nothing is announced yet" in first.log())
        cable()
        wait_until(lambda: "announced as 'ippfax'" in first.log())
        with Service(tmp_path / "second", "--host", ADDRESS, config="discovery.enabled = true") as second:
            found = find("_ipp._tcp", "ippfax", "ippfax (2)")
            assert [int(found[name]["SERVICE_PORT"]) for name in sorted(found)] == [first.port, second.port]
        assert f"({ADDRESS})" in first.log()

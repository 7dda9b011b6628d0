"""TLS on the one port, seen through the project's own client."""

import re
import socket
import stat
from ipaddress import ip_address

import pytest
from cryptography import x509

from ippfax.access.tls import server_context
from ippfax.ipp.client import CertificateRejected, Client, ClientError
from ippfax.ipp.client_tls import ClientTls
from ippfax.ipp.codes import Operation, Status
from ippfax.settings.errors import SettingsError
from ippfax.settings.loader import load_settings
from tests.support.certificates import authority, issue
from tests.support.service import Service


async def ask(service, operation, tls, job_id=None, scheme="ipps"):
    async with Client(service.uri.replace("ipp", scheme, 1), tls=tls) as client:
        return await client.send(client.request(operation, job_id))


async def test_the_generated_certificate_can_be_trusted_or_pinned(tmp_path):
    with Service(tmp_path, config='[tls]\nrequired = true\nnames = ["fax.example.org"]') as service:
        logged = re.search("SHA-256 (\\w+)", service.log())[1]
        with_colons = bytes.fromhex(logged).hex(":").upper()
        trusting = ClientTls(ca_file=service.data / "tls" / "certificate.pem")
        for tls, scheme in ((trusting, "ipps"), (ClientTls(fingerprint=with_colons), "ippfax")):
            printer = (await ask(service, Operation.GET_PRINTER_ATTRIBUTES, tls, scheme=scheme)).printer
            assert set(printer.all("uri-security-supported", str)) == {"tls"}
        for tls, cause in ((None, "self.signed"), (ClientTls(fingerprint="0" * 64), logged)):
            with pytest.raises(CertificateRejected, match=cause):
                await ask(service, Operation.CREATE_JOB, tls)
        with socket.create_connection(("127.0.0.1", service.port)) as plain:
            service.trusting().wrap_socket(plain, server_hostname="fax.example.org").close()
        assert service.ask(Operation.GET_PRINTER_ATTRIBUTES) == 403
        assert service.get("/healthz")[0] == 200
        assert stat.S_IMODE((service.data / "tls" / "key.pem").stat().st_mode) == 0o600
        assert "Traceback" not in service.log()


async def test_supplied_and_client_certificates(tmp_path):
    office = authority("office")
    ca_file = office.save(tmp_path / "office.pem")
    own = issue("receiver", office, x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))]))
    env = {
        "IPPFAX_TLS_CERTIFICATE": str(own.save(tmp_path / "own.pem")),
        "IPPFAX_TLS_CLIENT_CA": str(ca_file),
    }
    holders = (issue("desk", office), issue("lab", office), issue("desk"))
    desk, lab, impostor = (
        ClientTls(ca_file, certificate=holder.save(tmp_path / f"{index}.pem"))
        for index, holder in enumerate(holders)
    )
    with Service(tmp_path, config="tls.require_client_certificate = true", env=env) as service:
        assert (await ask(service, Operation.CREATE_JOB, desk)).ok
        job = (await ask(service, Operation.GET_JOB_ATTRIBUTES, desk, 1)).job
        assert job.first("job-originating-user-name", str) == "certificate:commonName=desk"
        assert (await ask(service, Operation.CANCEL_JOB, lab, 1)).code == Status.CLIENT_ERROR_NOT_AUTHORIZED
        without = await ask(service, Operation.CREATE_JOB, ClientTls(ca_file))
        assert without.code == service.ask(Operation.CREATE_JOB).code == Status.CLIENT_ERROR_FORBIDDEN
        with pytest.raises(ClientError):
            await ask(service, Operation.CANCEL_JOB, impostor, 1)
        assert (await ask(service, Operation.CANCEL_JOB, desk, 1)).ok
    assert not (service.data / "tls").exists()


@pytest.mark.parametrize(
    "options", [{"fingerprint": "abc"}, {"ca_file": "absent"}, {"certificate": "absent"}]
)
def test_unusable_client_options(options):
    with pytest.raises(ValueError, match=r"64 hex digits|absent"):
        Client("ipps://printer.example.org/", tls=ClientTls(**options))


def test_a_certificate_is_made_for_names_of_every_kind(tmp_path):
    names = [
        "b\xfcro." + "\xfc" * 30 + ".example.org",
        "*.example.org",
        "[2001:db8::1]",
        "192.0.2.1",
        "fax_1",
    ]
    server_context(load_settings(flags={"data": tmp_path, "tls": {"names": names}}, environment={}))
    made = x509.load_pem_x509_certificate((tmp_path / "tls" / "certificate.pem").read_bytes())
    covered = [
        str(name.value) for name in made.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    ]
    assert covered[0].startswith("xn--bro-hoa.") and covered[1:5] == [
        "*.example.org",
        "2001:db8::1",
        *names[3:],
    ]


@pytest.mark.parametrize("name", ["", "fax..example.org", "fax.example.org:8631", "https://fax", "x" * 64])
def test_a_name_that_no_client_could_match_is_refused(name):
    with pytest.raises(SettingsError, match=r"tls\.names"):
        load_settings(flags={"tls": {"names": [name]}}, environment={})

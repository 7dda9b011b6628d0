"""The client against scripted HTTP peers."""

import asyncio
import socket
from contextlib import asynccontextmanager

import pytest

from ippfax.ipp.client import Client, CutShort, HttpError, NeverSent, ReplyLost
from ippfax.ipp.codes import Operation, Status
from ippfax.ipp.encoder import encode
from ippfax.ipp.message import Message
from ippfax.ipp.uris import Address

LAST_CHUNK = b"\r\n0\r\n\r\n"


def reply(status):
    body = encode(Message.start(status))
    return b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n%s" % (len(body), body)


@asynccontextmanager
async def client_of(script, **options):
    tasks = []

    async def run(reader, writer):
        try:
            await script(reader, writer)
        finally:
            writer.close()

    def accept(reader, writer):
        tasks.append(asyncio.create_task(run(reader, writer)))

    async with await asyncio.start_server(accept, "127.0.0.1", 0) as server:
        port = server.sockets[0].getsockname()[1]
        async with Client(f"ipp://127.0.0.1:{port}/ipp/print", **options) as client:
            yield client
        for task in tasks:
            task.cancel()


async def pieces(*chunks):
    for chunk in chunks:
        yield chunk


class Endless:
    pulled = 0

    async def __aiter__(self):
        while True:
            self.pulled += 65536
            yield bytes(65536)


def print_job(client, document):
    return client.send(client.request(Operation.PRINT_JOB), document)


@pytest.mark.parametrize(
    ("given", "uri", "url"),
    [
        ("ipp://p.example/ipp/print", "ipp://p.example:631/ipp/print", "http://p.example:631/ipp/print"),
        ("IPPS://a:b@[::1]:8/q", "ipps://[::1]:8/q", "https://[::1]:8/q"),
        ("ippfax://p.example/q", "ippfax://p.example:631/q", "https://p.example:631/q"),
        ("http://p.example/q", "ipp://p.example:80/q", "http://p.example/q"),
    ],
)
def test_addresses(given, uri, url):
    address = Address.parse(given)
    assert (address.uri, str(address.url)) == (uri, url)


@pytest.mark.parametrize("uri", ["printer", "ftp://a:secret@p/", "ipp://a:secret@p:x/", "ipp:///print"])
def test_a_bad_uri_is_refused_without_its_password(uri):
    with pytest.raises(ValueError, match="printer URI") as error:
        Client(uri)
    assert "secret" not in str(error.value)


async def test_document_and_credentials_arrive():
    seen = []

    async def script(reader, writer):
        seen.append(await reader.readuntil(LAST_CHUNK))
        writer.write(reply(Status.SUCCESSFUL_OK))

    async with client_of(script, user="desk", password="pw") as client:
        assert (await print_job(client, pieces(b"one", b"", b"two"))).ok
    assert b"Authorization: Basic ZGVzazpwdw==" in seen[0]
    assert seen[0].endswith(b"3\r\none\r\n3\r\ntwo" + LAST_CHUNK)


async def test_an_early_reply_ends_the_upload():
    async def script(reader, writer):
        await reader.readexactly(1000)
        writer.write(reply(Status.SERVER_ERROR_BUSY))
        await asyncio.Future()

    async with client_of(script) as client:
        assert (await print_job(client, Endless())).explanation == "server-error-busy"


async def test_a_printer_that_stops_reading_holds_the_document_back():
    document = Endless()
    async with client_of(lambda *_: asyncio.Future(), stall_seconds=0.3) as client:
        with pytest.raises(CutShort, match="timed out"):
            await print_job(client, document)
    assert document.pulled < 32 << 20


async def test_a_closed_port_means_never_sent():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        async with Client(f"ipp://127.0.0.1:{unused.getsockname()[1]}/") as client:
            with pytest.raises(NeverSent, match="Connection refused"):
                await print_job(client, Endless())


async def test_a_reset_in_mid_document_means_cut_short():
    async with client_of(lambda reader, _: reader.readexactly(100_000)) as client:
        with pytest.raises(CutShort):
            await print_job(client, Endless())


@pytest.mark.parametrize("answer", [b"", reply(0)[:-3], b"HTTP/1.1 200 OK\r\n\r\n<html>not IPP</html>"])
async def test_no_usable_reply_to_a_whole_request_means_reply_lost(answer):
    async def script(reader, writer):
        await reader.readuntil(LAST_CHUNK)
        writer.write(answer)

    async with client_of(script) as client:
        with pytest.raises(ReplyLost):
            await print_job(client, pieces(b"all"))


async def test_http_status_is_reported():
    async def script(reader, writer):
        await reader.readuntil(b"ippfax\x03")
        writer.write(b"HTTP/1.1 401 Unauthorized\r\nContent-Length: 0\r\n\r\n")

    async with client_of(script) as client:
        with pytest.raises(HttpError, match="401") as error:
            await client.send(client.request(Operation.GET_JOBS))
    assert error.value.status == 401


@pytest.mark.parametrize("kind", [KeyError, OSError])
async def test_a_failing_document_never_looks_complete(kind):
    received = asyncio.Future()

    async def script(reader, _):
        received.set_result(await reader.read())

    async def failing():
        yield b"half"
        raise kind("scanner")

    async with client_of(script) as client:
        with pytest.raises(kind, match="scanner"):
            await print_job(client, failing())
        assert (await received).endswith(b"half\r\n")

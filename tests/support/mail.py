"""A real SMTP server on loopback, and a certificate for servers that tests start."""

import email
import email.policy
import socket
import ssl

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from ippfax.access.self_signed import self_signed
from tests.support.printers import PATIENCE_SECONDS, wait_until


def certified(path, name="127.0.0.1"):
    """A server's TLS context. Its certificate is written to `path`, for clients to trust."""
    certificate, key = self_signed([name])
    path.write_bytes(certificate)
    path.with_suffix(".key").write_bytes(key)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(path, path.with_suffix(".key"))
    return context


class MailServer:
    """`options` are aiosmtpd's. `refusals` can refuse a recipient, and `verdict` a message."""

    def __init__(self, login=None, **options):
        self.envelopes, self.logins, self.recipients_asked = [], [], []
        self.refusals, self.verdict = {}, lambda message: None
        # Bound but not listening: the port stays ours, and refuses connections until `on`.
        self._reservation = socket.socket()
        self._reservation.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._reservation.bind(("127.0.0.1", 0))
        self.port = self._reservation.getsockname()[1]
        self._login, self._running = login, False
        options |= {"authenticator": self._authenticate, "ready_timeout": PATIENCE_SECONDS}
        self._controller = Controller(self, "127.0.0.1", self.port, server_hostname="mail", **options)

    def on(self):
        self._controller.start()
        self._running = True
        return self

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self._running:
            self._controller.stop()
        self._reservation.close()

    @property
    def messages(self):
        return [_parsed(envelope) for envelope in self.envelopes]

    def wait_for(self, count=1):
        wait_until(lambda: len(self.envelopes) >= count, f"{count} e-mails")
        return self.messages

    def _authenticate(self, server, session, envelope, mechanism, given):
        self.logins.append((given.login.decode(), given.password.decode()))
        return AuthResult(success=self.logins[-1] == self._login, handled=False)

    async def handle_RCPT(self, server, session, envelope, address, options):
        self.recipients_asked.append(address)
        if self._login and not session.authenticated:
            return "530 5.7.0 log in first"
        envelope.rcpt_tos.append(address)
        return self.refusals.get(address, "250 ok")

    async def handle_DATA(self, server, session, envelope):
        if refusal := self.verdict(_parsed(envelope)):
            return refusal
        self.envelopes.append(envelope)
        return "250 ok"


def _parsed(envelope):
    return email.message_from_bytes(envelope.content, policy=email.policy.default)


def text_of(message):
    return message.get_body().get_content().replace("\r\n", "\n")


def attachments_of(message):
    return {part.get_filename(): part.get_content() for part in message.iter_attachments()}

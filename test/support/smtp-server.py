"""Runs aiosmtpd on loopback, and prints each message that it accepts as a line of JSON."""

import json
import ssl
import sys
import threading
from email import message_from_bytes, policy

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

port, mode, folder, username, password = sys.argv[1:]


class Handler:
    greylisted = 0

    async def handle_RCPT(self, _server, _session, envelope, address, _options):
        if address.startswith("unknown@"):
            return "550 No such user"
        if address.startswith("grey@") and self.greylisted < 2:
            self.greylisted += 1
            return "450 Greylisted"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        message = message_from_bytes(envelope.content, policy=policy.default)
        mail = {
            "from": envelope.mail_from,
            "to": envelope.rcpt_tos,
            "subject": str(message["subject"]),
            "headers": {name.lower(): str(value) for name, value in message.items()},
            "text": message.get_content().replace("\r\n", "\n"),
            "encrypted": server.transport.get_extra_info("ssl_object") is not None,
            "authenticated": bool(session.authenticated),
        }
        print(json.dumps(mail), flush=True)
        return "250 OK"


def authenticate(_server, _session, _envelope, _mechanism, given):
    return AuthResult(success=(given.login.decode(), given.password.decode()) == (username, password), handled=False)


context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
context.load_cert_chain(f"{folder}/cert.pem", f"{folder}/key.pem")
login = {"authenticator": authenticate, "auth_required": True}
options = {
    "starttls": {"tls_context": context, "require_starttls": True, **login},
    # aiosmtpd counts only STARTTLS as TLS.
    "implicit": {"ssl_context": context, "auth_require_tls": False, **login},
    "none": {},
}[mode]
Controller(
    Handler(), hostname="127.0.0.1", port=int(port), server_hostname="mail.test", ready_timeout=60, **options
).start()
threading.Event().wait()

"""Asks memcached for its statistics on a new connection, and submits 50 items."""

from __future__ import annotations

import socket
from typing import Any

from datadog_checks.base import AgentCheck


class MemcachedCheck(AgentCheck):
    __NAMESPACE__ = "memcached"

    def check(self, instance: dict[str, Any]) -> None:
        with socket.create_connection(("127.0.0.1", instance["port"]), timeout=5) as connection:
            connection.sendall(b"stats\r\n")
            reply = b""
            while not reply.endswith(b"END\r\n"):
                reply += connection.recv(65536)
        rows = [line.split() for line in reply.decode().splitlines()[:-1]]
        numbers = [(name, int(value)) for _, name, value in rows if value.isdigit()][:49]
        tags = [*instance["tags"], f"port:{instance['port']}"]
        for name, value in numbers:
            submit = self.rate if name.endswith(("_hits", "_misses")) or name.startswith("cmd_") else self.gauge
            submit(name, value, tags=tags)
        self.service_check("can_connect", self.OK, tags=tags)

"""mosaik's protocol over a blocking socket: JSON messages, each after its length in four bytes.

mosaik's own channel waits for ever if the other side has died between two requests.
"""

from __future__ import annotations

import json
import re
import socket
from typing import Any

from ...feeders_dss.errors import InputError

REQUEST, SUCCESS, FAILURE = range(3)
_KEEP_ALIVE = {"TCP_KEEPIDLE": 30, "TCP_KEEPINTVL": 10, "TCP_KEEPCNT": 6}
"""The socket options that give up a silent machine after 90 s."""


class Wire:
    """Raises OSError once the other side has gone."""

    def __init__(self, connection: socket.socket) -> None:
        connection.settimeout(None)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for option in filter(lambda name: hasattr(socket, name), _KEEP_ALIVE):
            connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), _KEEP_ALIVE[option])
        self._socket, self._reader = connection, connection.makefile("rb")

    def send(self, kind: int, number: int, content: Any) -> None:
        data = json.dumps([kind, number, content], default=lambda numpy: numpy.tolist()).encode()
        self._socket.sendall(len(data).to_bytes(4, "big") + data)

    def receive(self) -> tuple[int, int, Any]:
        data = self._read(int.from_bytes(self._read(4), "big"))
        try:
            kind, number, content = json.loads(data)
        except (TypeError, ValueError):
            raise ConnectionError("the other side does not speak mosaik's protocol") from None
        return kind, number, content

    def close(self) -> None:
        self._reader.close()
        self._socket.close()

    def _read(self, size: int) -> bytes:
        if len(data := self._reader.read(size)) < size:
            raise ConnectionError("the connection was closed")
        return data


def parse_address(address: str) -> tuple[str, int]:
    parts = re.fullmatch(r"\[?([\w.:%-]+?)\]?:(\d{1,5})", str(address).strip(), re.ASCII)
    if parts is None or int(parts[2]) > 65535:
        raise InputError(f'"{address}" is no address. Write HOST:PORT, as in 127.0.0.1:5555.')
    return parts[1], int(parts[2])

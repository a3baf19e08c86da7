"""A gateway that accepts every charge, so cheaply that it takes little CPU from what is measured."""

import asyncio
import multiprocessing
import re
import socket
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

_CREATED = b"HTTP/1.1 201 Created\r\nContent-Length: 0\r\n\r\n"
_LENGTH = re.compile(rb"content-length: *(\d+)", re.I)


def split_message(received: bytes) -> tuple[bytes, bytes] | None:
    """The head of the first HTTP message and what follows its body, or None until it is whole."""
    head, found, rest = received.partition(b"\r\n\r\n")
    length = int(match[1]) if (match := _LENGTH.search(head)) else 0
    return (head, rest[length:]) if found and len(rest) >= length else None


class Connection(asyncio.Protocol):
    def __init__(self, delay_seconds: float) -> None:
        self._delay_seconds, self._received = delay_seconds, b""

    def connection_made(self, transport: Any) -> None:
        self._write = transport.write

    def data_received(self, data: bytes) -> None:
        self._received += data
        if message := split_message(self._received):
            self._received = message[1]
            if self._delay_seconds:
                asyncio.get_running_loop().call_later(self._delay_seconds, self._write, _CREATED)
            else:
                self._write(_CREATED)


def _serve(listener: socket.socket, delay_seconds: float) -> None:
    with asyncio.Runner() as runner:
        loop = runner.get_loop()
        runner.run(loop.create_server(lambda: Connection(delay_seconds), sock=listener))
        loop.run_forever()


def gateway(delay_seconds: float = 0) -> AbstractContextManager[str]:
    return serving(_serve, delay_seconds)


@contextmanager
def serving(serve: Callable[..., None], *arguments: Any) -> Iterator[str]:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        process = multiprocessing.get_context("spawn").Process(target=serve, args=(listener, *arguments))
        process.start()
        try:
            yield f"http://127.0.0.1:{listener.getsockname()[1]}"
        finally:
            process.kill()
            process.join()

"""Sending requests as fast as they are answered, over plain sockets that cost little CPU."""

import selectors
import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack

from benchmarks.measuring import expect
from benchmarks.stand_in import split_message

CONNECTIONS = 16


def post(path: str, body: bytes, **headers: str) -> bytes:
    fields = {"Host": "127.0.0.1", "Content_Type": "application/json", "Content_Length": len(body)} | headers
    lines = "".join(f"{name.replace('_', '-')}: {value}\r\n" for name, value in fields.items())
    return f"POST {path} HTTP/1.1\r\n{lines}\r\n".encode() + body


def send_for(seconds: float, port: int, requests: Iterator[bytes], status: int) -> tuple[int, float]:
    """Returns how many were answered, and the rate."""
    answered, started = 0, time.perf_counter()
    with ExitStack() as stack, selectors.DefaultSelector() as selector:
        received: dict[socket.socket, bytes] = {}
        for _ in range(CONNECTIONS):
            connection = stack.enter_context(socket.create_connection(("127.0.0.1", port)))
            selector.register(connection, selectors.EVENT_READ, connection)
            connection.sendall(next(requests))
            received[connection] = b""
        while received:
            for key, _ in selector.select():
                connection = key.data
                if not (more := connection.recv(65536)):
                    raise ConnectionError("the server closed a connection")
                received[connection] += more
                if message := split_message(received[connection]):
                    expect("the status", int(message[0].split()[1]), status)
                    answered += 1
                    del received[connection]
                    if time.perf_counter() < started + seconds:
                        connection.sendall(next(requests))
                        received[connection] = b""
    return answered, answered / (time.perf_counter() - started)

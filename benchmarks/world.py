"""Subscribers, a gateway that reports on each charge, and a merchant that takes webhooks."""

import asyncio
import json
import socket
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import requests

from benchmarks import load, samples
from benchmarks.measuring import expect
from benchmarks.stand_in import serving, split_message

_POLLS_ARE_HELD_SECONDS = 20
_PATIENCE_SECONDS = 600


async def _read(reader: asyncio.StreamReader) -> tuple[bytes, bytes]:
    """One message's head and body. Nobody here sends the next before it is answered."""
    received = b""
    while not (message := split_message(received)):
        if not (more := await reader.read(65536)):
            raise ConnectionError("the connection was closed")
        received += more
    return message[0], received[len(message[0]) + 4 :]


class _World:
    def __init__(self) -> None:
        self._outgoing: asyncio.Queue[bytes] = asyncio.Queue()
        self._callbacks = ""
        self._confirming: set[str] = set()
        self._sent_at: dict[str, float] = {}
        self._waits: list[float] = []
        self._all_heard = asyncio.Event()

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(ConnectionError):
            while True:
                head, body = await _read(reader)
                method, path = head.decode().split()[:2]
                status, answer = await self._answer(method, path, json.loads(body or "{}"))
                lines = f"HTTP/1.1 {status} OK\r\nLocation: /1\r\nContent-Length: {len(answer)}\r\n\r\n"
                writer.write(lines.encode() + answer)

    async def _answer(self, method: str, path: str, body: dict[str, Any]) -> tuple[int, bytes]:
        if path == "/appeal":
            return 200, json.dumps(await self._appeal(**body)).encode()
        if path == "/webhooks":
            if body["type"] == "payment.billed":
                self._waits.append(time.perf_counter() - self._sent_at.pop(body["data"]["msisdn"]))
                if not self._sent_at:
                    self._all_heard.set()
            return 200, b""
        if method == "GET":
            return await self._poll(path)
        if body.get("smsConfirmation"):
            self._confirming.add(body["transactionId"])
        elif path.endswith("out-messages"):
            self._outgoing.put_nowait(load.post(f"{self._callbacks}/dlr", _billed(body["transactionId"])))
        return 201, b""

    async def _poll(self, path: str) -> tuple[int, bytes]:
        payment_id = path.rpartition("/")[2]
        if "keywords" in path:
            return 200, b"[]"
        if payment_id not in self._confirming:
            return 200, _billed(payment_id)
        await asyncio.sleep(_POLLS_ARE_HELD_SECONDS)
        return 200, json.dumps({"transactionId": payment_id, "statusCode": "Queued"}).encode()

    async def _appeal(self, port: int, callbacks: str, number: int, count: int) -> tuple[float, list[float]]:
        """All send at once, so a message's wait also counts the time before the service took it."""
        self._callbacks, self._waits, started = callbacks, [], time.perf_counter()
        self._all_heard.clear()
        for index in range(count):
            msisdn = f"+4791{number}{index:05}"
            message = {"transactionId": msisdn[1:], "sender": msisdn, "recipient": "2002", "content": "GI"}
            self._outgoing.put_nowait(load.post(f"{callbacks}/inbound", json.dumps(message).encode()))
            self._sent_at[msisdn] = started
        senders = [asyncio.create_task(self._send(port)) for _ in range(load.CONNECTIONS)]
        await asyncio.wait(
            [asyncio.create_task(self._all_heard.wait()), *senders], return_when="FIRST_COMPLETED"
        )
        seconds = time.perf_counter() - started
        await self._outgoing.join()
        for sender in senders:
            sender.cancel()
        return seconds, self._waits

    async def _send(self, port: int) -> None:
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        with closing(writer):
            while True:
                writer.write(await self._outgoing.get())
                expect("the status", int((await _read(reader))[0].split()[1]), 200)
                self._outgoing.task_done()


def _billed(payment_id: str) -> bytes:
    return samples.delivery_report(payment_id, 10000, samples.OPERATORS[0], datetime.now(UTC))


def _serve(listener: socket.socket) -> None:
    async def main() -> None:
        await (await asyncio.start_server(_World().serve, sock=listener)).serve_forever()

    asyncio.run(main())


@dataclass(frozen=True)
class World:
    url: str

    def appeal(self, port: int, callbacks: str, number: int, count: int) -> tuple[float, list[float]]:
        """The seconds until the last webhook, and each giver's."""
        with requests.Session() as session:
            session.trust_env = False
            asked = {"port": port, "callbacks": callbacks, "number": number, "count": count}
            seconds, waits = session.post(f"{self.url}/appeal", json=asked, timeout=_PATIENCE_SECONDS).json()
        expect("gifts announced", len(waits), count)
        return seconds, waits


@contextmanager
def running() -> Iterator[World]:
    with serving(_serve) as url:
        yield World(url)

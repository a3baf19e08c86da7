"""Holding a file between its preview and its import."""

import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from itertools import count
from typing import IO

import sqlalchemy as sa

from billing.errors import InvalidInput, NotFound
from billing.runtime import Runtime
from billing.tabular.columns import Hints
from billing.tabular.errors import UnknownColumns, UnknownEncoding
from billing.tabular.reading import read_table
from reconciler.statements.read.headings import LAYOUT
from service.console.tables import Submission, Upload, UploadChunk

KEPT_FOR = timedelta(hours=1)
CHUNK_BYTES = 2**20
"""One transaction each, so that a large file holds up no charge or callback."""

_GONE = "this file is imported, discarded or more than an hour old; look in the list, or upload it again"


def hold(runtime: Runtime, key_id: str, gateway: str, filename: str, file: IO[bytes]) -> Upload:
    """Refuses a file that no choice of columns could make readable."""
    return keep(runtime, key_id, gateway, filename, file, _headings(runtime, file, None))


def keep(
    runtime: Runtime, key_id: str, gateway: str, filename: str, file: IO[bytes], headings: list[str]
) -> Upload:
    upload = Upload(
        id=runtime.new_id(),
        key_id=key_id,
        gateway=gateway,
        filename="".join(filter(str.isprintable, filename))[-200:],
        headings=headings,
        expires_at=runtime.clock.now() + KEPT_FOR,
    )
    with runtime.db.write() as tx:
        tx.insert(Upload, [upload])
    file.seek(0)
    for number, content in enumerate(iter(lambda: file.read(CHUNK_BYTES), b"")):
        with runtime.db.write() as tx:
            tx.insert(UploadChunk, [UploadChunk(upload_id=upload.id, number=number, content=content)])
    return upload


def find_upload(runtime: Runtime, key_id: str, upload_id: str) -> Upload:
    with runtime.db.read() as tx:
        upload = tx.get(Upload, upload_id)
    if upload is None or upload.key_id != key_id or upload.expires_at <= runtime.clock.now():
        raise NotFound(_GONE)
    return upload


@contextmanager
def opened(runtime: Runtime, upload: Upload) -> Iterator[IO[bytes]]:
    with tempfile.TemporaryFile() as file:
        # `discard` expires a file before it removes any of it, so this sees all of it or none.
        with runtime.db.snapshot() as tx:
            if not tx.first(Upload, Upload.c.id == upload.id, Upload.c.expires_at == upload.expires_at):
                raise NotFound(_GONE)
            for number in count():
                chunk = tx.first(
                    UploadChunk, UploadChunk.c.upload_id == upload.id, UploadChunk.c.number == number
                )
                if chunk is None:
                    break
                file.write(chunk.content)
        file.seek(0)
        yield file


def discard(runtime: Runtime, upload: Upload) -> None:
    its_own = UploadChunk.c.upload_id == upload.id
    with runtime.db.write() as tx:
        tx.update(Upload, Upload.c.id == upload.id, expires_at=upload.expires_at - KEPT_FOR)
        numbers = list(tx.execute(sa.select(UploadChunk.c.number).where(its_own)).scalars())
    for number in numbers:
        with runtime.db.write() as tx:
            tx.delete(UploadChunk, its_own, UploadChunk.c.number == number)
    with runtime.db.write() as tx:
        tx.delete(Upload, Upload.c.id == upload.id)


def discard_expired(runtime: Runtime) -> int:
    with runtime.db.read() as tx:
        expired = tx.all(Upload, Upload.c.expires_at <= runtime.clock.now())
        is_forgotten = Submission.c.expires_at <= runtime.clock.now()
        has_results = tx.first(Submission, is_forgotten)
    if has_results:  # where a form led can hold a phone number
        with runtime.db.write() as tx:
            tx.delete(Submission, is_forgotten)
    for upload in expired:
        discard(runtime, upload)
    return len(expired)


def headings_in(runtime: Runtime, upload: Upload, encoding: str | None) -> list[str]:
    if not encoding:
        return upload.headings
    with suppress(InvalidInput), opened(runtime, upload) as file:
        return _headings(runtime, file, encoding)
    return upload.headings


def _headings(runtime: Runtime, file: IO[bytes], encoding: str | None) -> list[str]:
    """Asked for a heading that no file has, the reader lists those that it finds."""
    try:
        read_table(
            file, LAYOUT, runtime.settings.timezone, Hints({"status": secrets.token_hex()}, encoding=encoding)
        )
    except UnknownColumns as error:
        return list(dict.fromkeys(error.headings))
    except UnknownEncoding:
        pass  # the preview asks for it
    return []

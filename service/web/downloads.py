from collections.abc import Iterable
from itertools import chain

from flask import Response

from reports.exports import CSV


def download(content: Iterable[bytes], filename: str, content_type: str = CSV) -> Response:
    """`filename` is always one of our own making."""
    chunks = iter(content)
    # Read before the status is sent, so that an export that cannot start is answered with an error.
    first = next(chunks, b"")
    headers = {"Content-Disposition": f'attachment; filename="{filename}"', "Cache-Control": "no-store"}
    response = Response(chain([first], chunks), headers=headers, content_type=content_type)
    if close := getattr(chunks, "close", None):
        # A client that hangs up must not leave a snapshot open or scratch files behind.
        response.call_on_close(close)
    return response

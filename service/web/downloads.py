from collections.abc import Iterable

from flask import Response

CSV = "text/csv; charset=utf-8"


def download(content: Iterable[bytes], filename: str, content_type: str = CSV) -> Response:
    """`filename` is always one of our own making."""
    headers = {"Content-Disposition": f'attachment; filename="{filename}"'}
    return Response(content, headers=headers, content_type=content_type)

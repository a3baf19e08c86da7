"""Rows from a text file, whatever its encoding and delimiter."""

import codecs
import csv
import io
import re
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import IO

from billing.sentences import say
from billing.tabular import errors
from billing.tabular.batches import CellBatch, UnquotedBatch, row_batches
from billing.tabular.encodings import GUESSES, is_garbled, require_legible
from billing.tabular.errors import UnreadableFile
from billing.tabular.headings import SEARCHED_ROWS

DELIMITERS = ";,\t|"
_CHUNK = 2**16
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECLARED = re.compile(r'"?sep=([^\w"\r\n])"?[;,\t]*[\r\n]', re.IGNORECASE)
_MARKUP = re.compile(
    r"\s*(<(!doctype|html|head|body|table|meta|style|div|\?xml)\b|MIME-Version:)", re.IGNORECASE
)
_NOT_TEXT = "is neither a CSV file nor an XLSX workbook; save it as one of them"


class TextFile:
    def __init__(self, file: IO[bytes], encoding: str | None) -> None:
        self._file = file
        self._encoding, self.lines = _find_encoding(file, encoding)
        self._is_guessed = self._encoding in GUESSES and not encoding
        file.seek(0)
        self._start = file.read(8 * _CHUNK).decode(self._encoding, "ignore")
        if _MARKUP.match(self._start):
            raise UnreadableFile("is HTML or XML, whatever its name; open it, and save it as XLSX or CSV")
        declared = _DECLARED.match(self._start)
        self.delimiters = declared[1] if declared else DELIMITERS
        """Those that it may have."""

    def require_legible(self, texts: Iterable[str]) -> None:
        if self._is_guessed:
            require_legible(texts, self._encoding, is_garbled(self._start))

    def first_rows(self, delimiter: str) -> Iterator[list[str]]:
        """Forgiving, since the delimiter may be the wrong one."""
        lines = io.StringIO(self._start, newline="")
        with suppress(csv.Error):
            yield from islice(csv.reader(lines, delimiter=delimiter, skipinitialspace=True), SEARCHED_ROWS)

    def batches(self, delimiter: str, skipped_rows: int) -> Iterator[CellBatch]:
        self._file.seek(0)
        lines = io.TextIOWrapper(self._file, self._encoding)
        # Strict, or a stray quote would swallow the rows after it.
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
        lines_before = 0
        try:
            deque(islice(reader, skipped_rows), maxlen=0)
            while (text := lines.read(_CHUNK // 2) + lines.readline()) and '"' not in text:
                batch = UnquotedBatch(text, delimiter)
                lines_before += len(batch)
                yield batch
            lines_before += reader.line_num
            reader = csv.reader(chain(io.StringIO(text), lines), reader.dialect)
            yield from row_batches(reader)
        except csv.Error:
            raise UnreadableFile(
                say(
                    "line {line}: a quoted value that starts here or above does not end properly; close the "
                    "quote, and double any quote inside it",
                    line=lines_before + reader.line_num,
                )
            ) from None
        finally:
            # The caller owns the file, and a wrapper would close it.
            with suppress(ValueError):
                lines.detach()


def _find_encoding(file: IO[bytes], given: str | None) -> tuple[str, int]:
    """With the number of lines. Unicode shows itself, so it outranks what is given."""
    file.seek(0)
    start = file.read(1024)
    candidates = [name for mark, name in _MARKS if start.startswith(mark)][:1]
    if not candidates and start.count(0) > len(start) // 4:
        candidates = ["utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le"]
    for encoding in candidates or ["utf-8", *([given] if given else GUESSES)]:
        if (lines := _count_lines(file, encoding, may_be_another=bool(given))) is not None:
            return encoding, lines
    raise UnreadableFile(
        say("is not in the encoding {given}; name another", given=given) if given else _NOT_TEXT
    )


def _count_lines(file: IO[bytes], encoding: str, may_be_another: bool) -> int | None:
    """None if it is not in this encoding. Refuses at once a file that is far beyond the limits."""
    file.seek(0)
    decoder = codecs.getincrementaldecoder(encoding)()
    lines, quoted, only_ascii = 0, False, True
    while True:
        chunk = file.read(_CHUNK)
        try:
            text = decoder.decode(chunk, final=not chunk)
        except UnicodeError as error:
            before = error.object[: error.start] if isinstance(error, UnicodeDecodeError) else b""
            is_mixed = encoding == "utf-8" and not (only_ascii and before.isascii()) and not may_be_another
            if encoding == "utf-8-sig" or is_mixed:
                line = lines + before.count(b"\n") + 1
                raise UnreadableFile(
                    say("line {line}: is not UTF-8, as the rest is; save it again", line=line)
                ) from None
            return None
        if not chunk:
            return lines
        if "\0" in text:
            line = lines + text.count("\n", 0, text.index("\0")) + 1
            raise UnreadableFile(
                say("has a NUL character on line {line}, so it {problem}", line=line, problem=say(_NOT_TEXT))
            )
        breaks = text.count("\n") or text.count("\r")
        if not breaks and len(chunk) == _CHUNK:
            raise UnreadableFile(
                say(
                    "line {line}: is longer than {most} kB; is this a table?",
                    line=lines + 1,
                    most=_CHUNK // 1024,
                )
            )
        lines, quoted, only_ascii = lines + breaks, quoted or '"' in text, only_ascii and text.isascii()
        # A quoted value may hold line breaks, so then only reading it gives the exact count.
        if lines > errors.MAX_ROWS * (5 if quoted else 1) + 2 * SEARCHED_ROWS:
            raise errors.too_many_rows()

"""Bytes to text, however an editor or a spreadsheet saved them."""

import codecs
import re
from collections.abc import Iterator
from typing import IO

from trufas.pipeline.errors import InputError

# UTF-32 comes first, because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_UTF8 = re.compile("[\udc80-\udcff]+")
UNREADABLE = "\ufffd"


def decode(data: bytes, encoding: str | None = None) -> str:
    """Text with "\\n" line ends and no byte-order mark.

    Text that is not Unicode is read in `encoding`, or else as Windows-1252. Words of another script,
    which that would garble, become `UNREADABLE`.

    Raises:
        InputError: The bytes are not text.
    """
    if wide := _wide_encoding(data):
        data = _narrowed(codecs.getincrementaldecoder(wide)(), data, final=True)
    return _decode_narrow(data, encoding)


def decode_blocks(stream: IO[bytes], block_bytes: int, encoding: str | None = None) -> Iterator[str]:
    """The text of `decode`, in blocks of whole lines."""
    data, rest = stream.read(block_bytes), b""
    wide = _wide_encoding(data)
    decoder = codecs.getincrementaldecoder(wide)() if wide else None
    while data:
        following = stream.read(block_bytes) if len(data) == block_bytes else b""
        data = rest + (_narrowed(decoder, data, final=not following) if decoder else data)
        end = (data.rfind(b"\n") + 1 or data.rfind(b"\r") + 1) if following else len(data)
        if end == 0 and following:
            _decode_narrow(data, encoding)
            raise InputError(f"expected rows of a table; got a line of more than {block_bytes:,} bytes")
        yield _decode_narrow(data[:end], encoding)
        data, rest = following, data[end:]


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, where a byte-order mark declares it or the zero bytes give it away."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > 0.3 * len(head) and min(even, odd) < 0.05 * len(head):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _narrowed(decoder: codecs.IncrementalDecoder, data: bytes, *, final: bool) -> bytes:
    try:
        return decoder.decode(data, final).encode()
    except UnicodeError:
        raise InputError("the text starts as UTF-16 or UTF-32, and is truncated or damaged") from None


def _decode_narrow(data: bytes, encoding: str | None) -> str:
    if b"\0" in data:
        raise InputError("expected text; got zero bytes, so the file is damaged or of an unknown format")
    try:
        text = data.decode()
    except UnicodeDecodeError:
        if encoding:
            text = data.removeprefix(codecs.BOM_UTF8).decode(encoding, errors="replace")
        else:
            text = _NOT_UTF8.sub(_western, data.decode(errors="surrogateescape"))
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # Joined files carry a mark at each seam, and DOS ends a file with Ctrl-Z.
    return text.replace("\ufeff", "").removesuffix("\x1a")


def _western(found: re.Match[str]) -> str:
    """Western languages have an accent here and there; other scripts have long runs of such bytes."""
    run = found[0].encode(errors="surrogateescape")
    return run.decode("cp1252", errors="replace") if len(run) < 3 else UNREADABLE

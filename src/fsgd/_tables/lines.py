"""From chunks of bytes to blocks of whole lines, each ending in a line feed."""

import codecs
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

from fsgd._tables.request import TableError

MAX_LINE_BYTES = 16 << 20
BLOCK_BYTES = 1 << 20

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@dataclass(frozen=True)
class Block:
    """Whole lines: UTF-8, or an 8-bit code page that the file does not declare."""

    data: bytes
    first_line: int
    last: bool = False


def blocks(chunks: Iterable[bytes], encoding: str | None, live: bool) -> Iterator[Block]:
    """Blocks of about `BLOCK_BYTES`, cut alike however the bytes came; if `live`, what has come."""
    buffer = bytearray()
    line = 1
    try:
        for chunk in _with_line_feeds(_transcoded(iter(chunks), encoding)):
            buffer += chunk
            while end := _block_end(buffer, live):
                data = bytes(buffer[:end])
                del buffer[:end]
                yield _checked(Block(data, line))
                line += data.count(b"\n")
            if len(buffer) > MAX_LINE_BYTES + 2 * BLOCK_BYTES:
                _checked(Block(bytes(buffer), line))
    except UnicodeError as error:
        line += buffer.count(b"\n")
        raise TableError(
            f"line {line}: the text is not valid {getattr(error, 'encoding', encoding)}. "
            "Name its encoding with --encoding."
        ) from error
    if buffer and not buffer.endswith(b"\n"):
        buffer += b"\n"
    yield _checked(Block(bytes(buffer), line, last=True))


def _block_end(buffer: bytearray, live: bool) -> int:
    if live:
        return buffer.rfind(b"\n") + 1
    # Keep a block in hand, so that the last one shows how the table ends.
    return buffer.find(b"\n", BLOCK_BYTES, max(len(buffer) - BLOCK_BYTES, 0)) + 1


def _checked(block: Block) -> Block:
    if len(block.data) > MAX_LINE_BYTES:
        for line, text in enumerate(block.data.split(b"\n"), block.first_line):
            if len(text) > MAX_LINE_BYTES:
                raise TableError(
                    f"line {line} is longer than the limit of {MAX_LINE_BYTES >> 20} MiB. "
                    "A table has one row a line; if this is one, save it as Parquet."
                )
    return block


def _transcoded(chunks: Iterator[bytes], encoding: str | None) -> Iterator[bytes]:
    """UTF-8 if the encoding is marked or given; otherwise the bytes as they are."""
    head = b""
    while len(head) < 16 and b"\n" not in head and (more := next(chunks, b"")):
        head += more
    if head.startswith(codecs.BOM_UTF8):
        head, encoding = head.removeprefix(codecs.BOM_UTF8), None
    else:
        marked = (name for mark, name in _MARKS.items() if head.startswith(mark))
        encoding = next(marked, None) or encoding or _unmarked_utf16(head[:16])
    if encoding is None:
        yield from chain([head], chunks)
        return
    decoder = codecs.getincrementaldecoder(encoding)()
    for chunk in chain([head], chunks):
        state = decoder.getstate()
        try:
            yield decoder.decode(chunk).encode()
        except UnicodeError:
            # Hand on all that is good, so that the fault is reported at its own line.
            decoder.setstate(state)
            yield from (decoder.decode(chunk[i : i + 1]).encode() for i in range(len(chunk)))
            raise
    yield decoder.decode(b"", final=True).encode()


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[::2].count(0), head[1::2].count(0)
    if min(even, odd) == 0 and max(even, odd) >= 2:
        return "utf-16-le" if odd else "utf-16-be"
    return None


def _with_line_feeds(chunks: Iterable[bytes]) -> Iterator[bytes]:
    after_return = False
    for chunk in filter(None, chunks):
        text = chunk.removeprefix(b"\n") if after_return else chunk
        after_return = chunk.endswith(b"\r")
        yield text.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in text else text

"""The bytes of a file or pipe, unpacked. Formats are told by content, never by name."""

import bz2
import gzip
import io
import lzma
import os
import re
import stat
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import pyarrow as pa

from fsgd._tables.request import TableError

_CHUNK_BYTES = 1 << 20
_MAGIC_BYTES = 10
_UNPACKERS: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
    rb"\x28\xb5\x2f\xfd": lambda stream: pa.CompressedInputStream(stream, "zstd"),
}
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"%PDF": "a PDF document",
    b"SQLite for": "an SQLite database",
    b"\x89HDF": "an HDF5 file",
    b"\x93NUMPY": "a NumPy array",
    b"ARROW1": "an Arrow file",
}


class _Peeked(io.RawIOBase):
    """A stream whose first bytes can be looked at. A read returns as soon as there is anything."""

    def __init__(self, stream: Any) -> None:
        self._read = stream.read if isinstance(stream, pa.NativeFile) else stream.read1
        self.head = b""
        # A line end shows that this is text: a live pipe need not send more to be recognised.
        while len(self.head) < _MAGIC_BYTES and not (
            self.head[-1:] == b"\n" and self.head.isascii()
        ):
            if not (more := self._read(_MAGIC_BYTES - len(self.head))):
                break
            self.head += more
        self._unread = self.head

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        size = _CHUNK_BYTES if size < 0 else size
        if self._unread:
            data, self._unread = self._unread[:size], self._unread[size:]
            return data
        return self._read(size)


class Source:
    """An open file, or standard input for "-". What it opens is closed with `stack`."""

    def __init__(self, path: str, stack: ExitStack) -> None:
        self._stack = stack
        if path == "-":
            if sys.stdin is None:
                raise TableError("it is closed.")
            self._file: Any = sys.stdin.buffer
        else:
            self._file = stack.enter_context(open(path, "rb"))  # noqa: SIM115
        status = os.fstat(self._file.fileno())
        self.size = status.st_size if stat.S_ISREG(status.st_mode) else None
        self._packed = self._stream = _Peeked(self._file)
        with _unpacking():
            if self._packed.head.startswith(b"PK\x03\x04"):
                self._stream = _Peeked(self._only_member())
            for magic, unpack in _UNPACKERS.items():
                if re.match(magic, self._packed.head):
                    self._stream = _Peeked(unpack(self._packed))
        for magic, name in _OTHER_FORMATS.items():
            if self._stream.head.startswith(magic):
                raise TableError(f"this is {name}. Save the table as CSV or Parquet.")
        self.is_parquet = re.match(rb"PAR1[\x00-\x08\x0e-\x1f]", self._stream.head) is not None

    def fraction_read(self) -> float | None:
        return min(self._file.tell() / self.size, 1.0) if self.size else None

    def chunks(self) -> Iterator[bytes]:
        with _unpacking():
            while chunk := self._stream.read(_CHUNK_BYTES):
                yield chunk

    def seekable(self) -> Any:
        """The content as a file with random access: a temporary copy, if it must be."""
        if self.size is not None and self._stream is self._packed:
            return self._file
        copy = self._stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        copy.writelines(self.chunks())
        return copy

    def _only_member(self) -> Any:
        archive = self._stack.enter_context(zipfile.ZipFile(self.seekable()))
        names = archive.namelist()
        if "[Content_Types].xml" in names or "mimetype" in names:
            raise TableError("this is a workbook or document. Save the table as CSV or Parquet.")
        names = [name for name in names if not name.endswith("/") and "__MACOSX/" not in name]
        if len(names) != 1:
            raise TableError(f"this zip archive holds {len(names)} files. Unpack the one to read.")
        return self._stack.enter_context(archive.open(names[0]))


@contextmanager
def _unpacking() -> Iterator[None]:
    try:
        yield
    except (
        EOFError,
        OSError,
        RuntimeError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
    ) as error:
        if getattr(error, "errno", None) is not None:  # the system's fault, not the content's
            raise
        raise TableError(
            f"the compressed data is cut short, damaged or locked ({error})."
        ) from error

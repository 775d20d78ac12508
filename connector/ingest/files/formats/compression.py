"""A file's bytes, however it was compressed. The content decides, never the name."""

import bz2
import lzma
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import IO, Any

from zlib_ng import gzip_ng, zlib_ng

from offramp.connector.ingest.files.limits import EXPANSION_WINDOW, MAX_EXPANSION, MB
from offramp.engine.errors import InputError

BLOCK = 8 * MB
ZIP = b"PK\x03\x04"
ZIP_ERRORS = (zipfile.BadZipFile, NotImplementedError, RuntimeError, EOFError, zlib.error)
_READ_ERRORS: tuple[Any, ...] = (OSError, lzma.LZMAError, zlib_ng.error, *ZIP_ERRORS)
_OPENERS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip_ng.open,  # Three times as fast as the standard library's.
    b"\xfd7zXZ\x00": lzma.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
}
_UNSUPPORTED = {
    b"\x28\xb5\x2f\xfd": "Zstandard",
    b"7z\xbc\xaf": "7-Zip",
    b"\x04\x22\x4d\x18": "LZ4",
}
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


@dataclass
class Content:
    """A file's bytes after decompression."""

    head: bytes
    """The first block."""
    blocks: Iterator[bytes]
    """All blocks, the first included."""
    path: Path | None
    """The file itself, if it holds just these bytes and can be read again."""

    @contextmanager
    def as_file(self) -> Iterator[Path]:
        """Yield the content as a real file, for the formats that are read from their end."""
        if self.path:
            yield self.path
            return
        with tempfile.TemporaryDirectory(prefix="offramp-") as folder:
            copy = Path(folder, "content")
            with copy.open("wb") as file:
                file.writelines(self.blocks)
            yield copy


@contextmanager
def open_content(path: Path) -> Iterator[Content]:
    """Open a file or a pipe, decompressing it if its first bytes say so."""
    with ExitStack() as stack:
        try:
            file = stack.enter_context(path.open("rb"))
            magic = file.peek(16)
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
        for start, kind in _UNSUPPORTED.items():
            if magic.startswith(start):
                raise InputError(f"{path} is packed with {kind}. Unpack it, or use gzip.")
        counter = _CountingReader(file)
        stream: IO[bytes] | None = None
        if opener := next((o for start, o in _OPENERS.items() if magic.startswith(start)), None):
            stream = stack.enter_context(opener(counter))
        elif magic.startswith(ZIP) and file.seekable():
            stream = _only_member(path, stack)
        blocks = _blocks(stream or file, counter if opener else None, path)
        head = next(blocks, b"")
        if head[257:262] == b"ustar":
            raise InputError(f"{path} is a tar archive. Unpack it and name the file inside.")
        yield Content(head, chain([head], blocks), path if not stream and path.is_file() else None)


def read_whole(blocks: Iterable[bytes], limit: int) -> bytes | None:
    """Return all the bytes, or None as soon as they pass the limit."""
    data = bytearray()
    for block in blocks:
        data += block
        if len(data) > limit:
            return None
    return bytes(data)


def check_parts(path: Path, name: str) -> int:
    """Refuse a zip archive with a member that grows too much, and return its unpacked size."""
    with zipfile.ZipFile(path) as archive:
        parts = archive.infolist()
    if any(p.file_size > max(EXPANSION_WINDOW, MAX_EXPANSION * p.compress_size) for p in parts):
        raise bomb_error(name)
    return sum(part.file_size for part in parts)


def bomb_error(name: object) -> InputError:
    """Return the error for a decompression bomb."""
    return InputError(
        f"{name} unpacks to more than {MAX_EXPANSION} times its size, which is the limit. "
        "If you trust it, unpack it yourself or save it as plain CSV."
    )


class _CountingReader:
    """A file that counts the bytes read from it, which a pipe cannot tell."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self.count = file, 0

    def read(self, size: int = -1) -> bytes:
        data = self._file.read(size)
        self.count += len(data)
        return data

    def readinto(self, buffer: memoryview) -> int:
        """Give few bytes at a time, so that the count stays close to what has been unpacked."""
        data = self.read(min(len(buffer), EXPANSION_WINDOW // MAX_EXPANSION // 4))
        buffer[: len(data)] = data
        return len(data)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)


def _blocks(stream: IO[bytes], counter: _CountingReader | None, path: Path) -> Iterator[bytes]:
    start = size = 0
    try:
        while block := stream.read(BLOCK):
            size += len(block)
            if counter and size >= EXPANSION_WINDOW:
                if size > MAX_EXPANSION * (counter.count - start):
                    raise bomb_error(path)
                start, size = counter.count, 0
            yield block
    except _READ_ERRORS as error:
        raise InputError(f"{path} is damaged or cut short ({error}). Copy it again.") from None


def _only_member(path: Path, stack: ExitStack) -> IO[bytes] | None:
    """Open the one file in a zip archive. Workbooks and .npz files are zips too, and give None."""
    try:
        archive = stack.enter_context(zipfile.ZipFile(path))
        names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        if _WORKBOOK_PARTS & set(names) or all(name.endswith(".npy") for name in names):
            return None
        if len(names) == 1:
            check_parts(path, str(path))
            return stack.enter_context(archive.open(names[0]))
    except (OSError, UnicodeError, *ZIP_ERRORS) as error:
        raise InputError(f"{path} cannot be unzipped ({error}). Save it again.") from None
    raise InputError(f"{path} holds {len(names)} files. Unzip it and name the one to read.")

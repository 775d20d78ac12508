"""Text in any encoding and with any line ends, as blocks of UTF-8 with line feeds."""

import codecs
from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from offramp.connector.ingest.files.formats.table import Table
from offramp.connector.ingest.files.limits import MAX_LINE_BYTES

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
BROKEN = "\ud800"
"""Stands for a broken character. It is not valid in UTF-8, so it cannot pass unseen."""
codecs.register_error("offramp-broken", lambda error: (BROKEN, getattr(error, "end", 0)))


def normalise_text(blocks: Iterable[bytes]) -> Iterator[bytes]:
    """Convert UTF-16 and UTF-32, and undo a byte-order mark and bare carriage returns."""
    rest = iter(blocks)
    head = next(rest, b"")
    if encoding := _wide_encoding(head):
        texts = codecs.iterdecode(chain([head], rest), encoding, "offramp-broken")
        rest = (text.encode(errors="surrogatepass") for text in texts)
        head = next(rest, b"")
    while head.startswith(codecs.BOM_UTF8):
        head = head.removeprefix(codecs.BOM_UTF8)
    old_mac = b"\r" in head and b"\r\n" not in head and head.count(b"\r") > head.count(b"\n")
    for block in chain([head], rest):
        yield block.replace(b"\r", b"\n") if old_mac else block


def whole_lines(blocks: Iterable[bytes], table: Table) -> Iterator[tuple[int, int, bytes]]:
    """Yield blocks of whole lines in UTF-8, each as (first line's number, line count, text)."""
    line, partial = 1, b""
    for block in blocks:
        end = block.rfind(b"\n") + 1
        if end:
            text, partial = b"".join((partial, memoryview(block)[:end])), block[end:]
            count = int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n")))
            table.expected_rows = int(1.1 * count * table.size / len(text))
            yield line, count, _checked(text, line, table)
            line += count
        else:
            partial += block
        if len(partial) > MAX_LINE_BYTES:
            _checked(partial, line, table)
    if partial := partial.removesuffix(b"\x1a"):
        yield line, 1, _checked(partial + b"\n", line, table)


def as_utf8(text: bytes, line: int, table: Table) -> bytes:
    """Convert the lines that are not UTF-8, from the user's encoding or else Windows-1252."""
    if text.isascii() or _is_utf8(text):
        return text
    # In a file of one legacy encoding, a short line may be valid UTF-8 by chance.
    chosen = table.options.encoding
    converted = []
    for number, part in enumerate(text.split(b"\n"), line):
        if not chosen and _is_utf8(part):
            converted.append(part)
            continue
        try:
            if BROKEN.encode(errors="surrogatepass") in part and not chosen:
                raise table.error("a character is broken. Save the file again as UTF-8.", number)
            converted.append(part.decode(chosen or "cp1252").encode())
        except UnicodeError:
            raise table.error(
                f"the text is neither UTF-8 nor {chosen or 'Windows-1252'}. Name its encoding, "
                "as in --encoding shift_jis, or save it as UTF-8.",
                number,
            ) from None
        if not chosen and table.guessed_line is None:
            table.guessed_line = number
            table.note("not UTF-8, so read as Windows-1252. --encoding names another.", number)
    return b"\n".join(converted)


def _checked(text: bytes, line: int, table: Table) -> bytes:
    plain = np.frombuffer(text, np.int8).min() > 0  # ASCII with no zero byte, in one pass.
    if not plain and (at := text.find(b"\0")) >= 0:
        raise table.error(
            "a zero byte, so this is not text. Use CSV, JSON, Parquet, Excel or a graph file.",
            line + text.count(b"\n", 0, at),
        )
    start = 0
    while len(text) - start > MAX_LINE_BYTES:
        end = text.rfind(b"\n", start, start + MAX_LINE_BYTES + 1)
        if end < 0:
            raise table.error(
                f"the line passes the limit of {MAX_LINE_BYTES:,} bytes. Write one row a line.",
                line + text.count(b"\n", 0, start),
            )
        start = end + 1
    return text if plain else as_utf8(text, line, table)


def _is_utf8(text: bytes) -> bool:
    try:
        text.decode()
    except UnicodeError:
        return False
    return True


def _wide_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    # With no mark, the zero bytes of the first letters give it away.
    zeros = "".join("0" if byte == 0 else "x" for byte in head[:8])
    unmarked = {"x0x0x0x0": "utf-16-le", "0x0x0x0x": "utf-16-be"}
    return (unmarked | {"x000x000": "utf-32-le", "000x000x": "utf-32-be"}).get(zeros)

"""Cutting JSON text into its records: one a line, pretty-printed, or all in one array.

Nothing is decoded here. A broken record is yielded like any other, so that its decoder can say what
is wrong with it, and it ends where the next record seems to begin, so that no other is lost.
"""

import re
from collections.abc import Iterable, Iterator

import msgspec

from offramp.connector.ingest.events.types import MAX_NESTING
from offramp.engine.errors import InputError

_GAP = re.compile(rb"(?:[\s,\x1a\x1e]++|\xef\xbb\xbf|\xc2\xa0)*+")
_TO_BRACE = re.compile(rb'(?:[^"{}\n]++|"(?:[^"\\\n]++|\\.)*+")*+')
_ARRAY = re.compile(rb"\[\s*+(?:[{\]#/]|\Z)")
_AFTER_RECORD = re.compile(rb"[ \t\r]*+(?:[\n,{\]#\x1a]|//|\xc2\xa0|\Z)")
_LINE_START = re.compile(rb'\n([ \t]*+)(?![\s}\]]|"[^"\n]*+"\s*:)(.)')
"""The start of a line that does not read as the inside or the end of an object."""
_raw = msgspec.json.Decoder(msgspec.Raw)


def is_json(text: bytes) -> bool:
    try:
        _raw.decode(text)
    except (ValueError, msgspec.DecodeError, RecursionError):
        return False
    return True


def split_records(
    blocks: Iterable[bytes], name: str, limit: int, line: int = 1
) -> Iterator[tuple[int, bytes]]:
    """Yield each record's first line and its text.

    A record of more than `limit` bytes is cut to `limit + 1`, so that its decoder refuses it.
    """
    text = _Window(blocks, limit, line)
    in_array, first = False, True
    while text.skip_gap():
        if text.starts(b"#", b"//"):
            text.skip_line()
        elif text.starts(b"]") and in_array:
            in_array, first = False, True
            text.move(text.at + 1)
        elif first and _ARRAY.match(text.data, text.at):
            in_array, first = True, False
            text.move(text.at + 1)
        else:
            first = False
            start, indent = text.at, text.indent()
            end = _record_end(text.data, start, min(len(text.data), start + limit + 1), indent)
            too_long = end - start > limit
            if too_long and in_array and indent is None:
                raise InputError(
                    f"{name}, line {text.line}: a record of the array is not closed within "
                    f"{limit:,} bytes, and hides the rest. Write one record a line."
                )
            record = text.data[start:end]
            yield text.line, record if too_long else record.rstrip()
            text.move(end)
            if too_long:
                text.skip_record(indent or 0)


def _record_end(data: bytes, start: int, stop: int, indent: int | None) -> int:
    """Return where the record ends or, if it is broken, where the next one seems to begin."""
    line_end = stop if (found := data.find(b"\n", start, stop)) < 0 else found
    if data[start] != ord("{") or (indent is not None and is_json(data[start:line_end])):
        return line_end
    end = _closing_brace(data, start, stop)
    if end is not None and end <= line_end:
        return end if _AFTER_RECORD.match(data, end) else line_end
    if end is not None and is_json(data[start:end]):
        return end
    for match in _LINE_START.finditer(data, start, end or stop):
        if indent is None or len(match[1]) <= indent:
            return match.start()
    return end or stop


def _closing_brace(data: bytes, at: int, stop: int) -> int | None:
    """Return the position after the brace that closes the one at `at`, if there is one."""
    depth, closed = 0, -1
    while at < stop and depth <= 2 * MAX_NESTING:
        if data[at] == ord('"'):  # A string that its line leaves open.
            return None
        if data[at] == ord("{"):
            if closed >= 0 and not data[closed:at].strip():  # No comma: the next record.
                return None
            depth, closed = depth + 1, -1
        elif data[at] == ord("}"):
            depth, closed = depth - 1, at + 1
            if depth == 0:
                return at + 1
        at = _skip(_TO_BRACE, data, at + 1, stop)
    return None


def _skip(pattern: re.Pattern[bytes], data: bytes, at: int, stop: int) -> int:
    match = pattern.match(data, at, stop)
    return match.end() if match else at


class _Window:
    """A sliding window over the text, which holds at least `limit` bytes after the cursor `at`."""

    def __init__(self, blocks: Iterable[bytes], limit: int, line: int) -> None:
        self._blocks, self._limit = iter(blocks), limit
        self.data, self.at, self.line = b"\n", 1, line
        self._ended = False
        self.move(1)

    def move(self, to: int) -> None:
        self.line += self.data.count(b"\n", self.at, to)
        self.at = to
        if self._ended or len(self.data) - to > self._limit + 1:
            return
        keep = min(to, 80)  # Enough to see how far a record is indented.
        parts = [self.data[to - keep :]]
        while not self._ended and sum(map(len, parts)) < 1.5 * self._limit + 2 * keep:
            block = next(self._blocks, None)
            self._ended = block is None
            parts.append(block or b"")
        self.data, self.at = b"".join(parts), keep

    def starts(self, *prefixes: bytes) -> bool:
        return self.data.startswith(prefixes, self.at)

    def indent(self) -> int | None:
        """The spaces before the current place, or None if it is not the first thing on its line."""
        _, found, before = self.data[max(0, self.at - 80) : self.at].rpartition(b"\n")
        return len(before) if found and not before.strip() else None

    def skip_gap(self) -> bool:
        """Move past spaces and commas, and return whether any text is left."""
        while (end := _skip(_GAP, self.data, self.at, len(self.data))) > self.at:
            self.move(end)
        return self.at < len(self.data)

    def skip_line(self) -> None:
        while (end := self.data.find(b"\n", self.at)) < 0 and self.at < len(self.data):
            self.move(len(self.data))
        self.move(max(end, self.at))

    def skip_record(self, indent: int) -> None:
        self.skip_line()
        while self.at < len(self.data):
            match = _LINE_START.match(self.data, self.at)
            if match and len(match[1]) <= indent:
                return
            self.move(self.at + 1)
            self.skip_line()

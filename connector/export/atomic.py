"""Writing a file so that a reader finds either the old one or all of the new one."""

import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from offramp.engine.errors import InputError, OfframpError


def check_writable(path: Path | None, *inputs: Path | None) -> None:
    """Refuse, before long work starts, a path that cannot be written or is one of the inputs."""
    if path is None:
        return
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file to write.")
        if path.is_file() and any(p and p.exists() and path.samefile(p) for p in inputs):
            raise InputError(f"{path} is also an input, and would be lost. Name another file.")
        if path.exists() and not os.access(path, os.W_OK):
            raise InputError(f"{path} is read-only. Name another file.")
        if not _is_stream(path):
            draft = _draft(path.resolve())
            draft.touch(exist_ok=False)
            draft.unlink()
    except FileNotFoundError:
        raise InputError(f"Cannot write {path}: its folder does not exist. Create it.") from None
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Name another file.") from None


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a path to write, with the same suffix. It replaces `path` if the block succeeds."""
    check_writable(path)
    if _is_stream(path):
        yield path
        return
    final = path.resolve()
    draft = _draft(final)
    try:
        draft.touch(exist_ok=False)
        if final.exists():
            draft.chmod(stat.S_IMODE(final.stat().st_mode))
        yield draft
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        draft.replace(final)
    except OSError as error:
        cause = error.strerror or error
        raise OfframpError(f"Cannot write {path}: {cause}. It was left as it was.") from None
    finally:
        draft.unlink(missing_ok=True)


def _draft(path: Path) -> Path:
    return path.with_name(f".offramp-{secrets.token_hex(6)}{path.suffix}")


def _is_stream(path: Path) -> bool:
    """A pipe or a device is written in place: a rename would put a file where it was."""
    return path.exists() and not path.is_file()

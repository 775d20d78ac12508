"""Which viewers get the upstream order, so that the effect of the others' lists can be measured."""

from hashlib import sha256
from typing import Literal

Arm = Literal["holdout", "treated"]


def arm(viewer: str | int | None, share: float, salt: str = "") -> Arm:
    """A viewer's arm, which is the same on every machine and at every visit.

    The first four bytes of SHA-256 of `salt:viewer` in UTF-8, read as a big-endian number and
    divided by 2³², are compared with the share. So a larger share keeps those who were held out.
    A viewer with no id is treated.

    >>> arm("ann", 0.5, "spring"), arm("bob", 0.5, "spring")
    ('treated', 'holdout')
    """
    if not share or viewer is None or viewer == "":
        return "treated"
    digest = sha256(f"{salt}:{viewer}".encode(errors="replace")).digest()
    return "holdout" if int.from_bytes(digest[:4]) / 2**32 < share else "treated"

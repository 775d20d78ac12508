"""Noticing that Z has risen against its own past, suddenly or slowly.

Everything is in x = ln Z, so a rise of 30 % is the same size at any level. The past is counted in
batches and forgotten by the clock, which makes the rules hold at any event rate, in a replay too.
"""

import math
from statistics import median

from msgspec import Struct, field

RECENT = 15
"""Batches in the median that says where Z stands."""
BLOCKS = 24
"""How many medians of the longer past are kept. Neighbours merge to make room."""
FIRST_BLOCK = 5
"""In batches. It is short, so that a climb which starts at once has a baseline."""
FEWEST_BLOCKS = 8
"""Kept however old they are, so that a quiet topic has a past."""
JUMP_READINGS = 3
JUMP_SIGMAS = 5.0
CLIMB_SIGMAS = 4.0
NOISE_MEMORY = 200
"""In batches for jumps, and in blocks for climbs."""


class Noise(Struct):
    """The spread σ of a series, from its steps down, so that a rise does not pass for noise."""

    variance: float = 0.0
    steps: int = 0

    def add(self, step: float, limit: float) -> None:
        """The limit keeps one huge step from dulling the rules for long."""
        fall = min(max(-step, 0.0), limit)
        self.steps = min(self.steps + 1, NOISE_MEMORY)
        self.variance += (fall * fall - self.variance) / self.steps

    @property
    def sigma(self) -> float:
        return math.sqrt(self.variance)


class Stretch(Struct):
    at: float
    """When it ended."""
    level: float
    weight: int = 1


class Drift(Struct):
    """The memory of one graph's Z. It is stored, so every field needs a default."""

    recent: list[float] = field(default_factory=list)
    raised: list[float] = field(default_factory=list)
    """The newest batches, while they all stand a jump above `recent`."""
    raised_readings: int = 0
    blocks: list[Stretch] = field(default_factory=list)
    unblocked: int = 0
    batch_noise: Noise = field(default_factory=Noise)
    block_noise: Noise = field(default_factory=Noise)

    def add(self, at: float, x: float, rise: float, window: float) -> None:
        """Take in the Z after a batch. `rise` is the least that counts, `window` in seconds."""
        self.raised.append(x)
        if self.recent and x - median(self.recent) > rise and len(self.raised) < RECENT:
            return
        for value in self.raised:
            self._keep(at, value, rise, window)
        self.raised, self.raised_readings = [], 0

    def detect_jump(self) -> float | None:
        """The level that Z jumped from, if it did. Call it once for each reading, idle or not.

        One batch can be a jump, as no other may follow, but it must outlast a few readings, and
        the n raised batches must stand 5 σ / √n above the level before.
        """
        if not self.raised:
            return None
        self.raised_readings = min(self.raised_readings + 1, JUMP_READINGS)
        before = median(self.recent)
        evidence = (median(self.raised) - before) * math.sqrt(len(self.raised))
        noise = self.batch_noise
        # A σ from few steps is often too small.
        sigma = noise.sigma * (1 + 4 / max(noise.steps, 1))
        lasting = self.raised_readings >= JUMP_READINGS
        return before if lasting and evidence > JUMP_SIGMAS * sigma else None

    def climb(self, rise: float) -> float | None:
        """The baseline that Z climbed from, if it did."""
        if not self.blocks:
            return None
        baseline = self.baseline()
        least = max(rise, CLIMB_SIGMAS * self.block_noise.sigma)
        return baseline if self.level() - baseline > least else None

    def level(self) -> float:
        return median((self.recent + self.raised)[-RECENT:])

    def baseline(self) -> float:
        """The lower quartile of the past. A mean would follow a climb half of the way up."""
        ordered = sorted(self.blocks, key=lambda block: block.level)
        remaining = sum(block.weight for block in ordered) / 4
        return next(block.level for block in ordered if (remaining := remaining - block.weight) < 0)

    def accept_jump(self) -> None:
        """Measure further jumps from the new level."""
        self.recent, self.raised, self.raised_readings = self.raised, [], 0

    def restart(self, x: float) -> None:
        """Take this level as the whole past. What was learnt of the noise stays."""
        self.recent, self.raised, self.raised_readings = [x] * len(self.recent), [], 0
        for block in self.blocks:
            block.level = x

    def lift(self, by: float, limit: float) -> None:
        """Raise the past, though not beyond a limit, after a rise that was made on purpose."""

        def lifted(x: float) -> float:
            return max(x, min(x + by, limit))

        self.recent, self.raised = list(map(lifted, self.recent)), list(map(lifted, self.raised))
        for block in self.blocks:
            block.level = lifted(block.level)

    def _keep(self, at: float, x: float, rise: float, window: float) -> None:
        if self.recent:
            self.batch_noise.add(x - self.recent[-1], 2 * rise)
        self.recent = [*self.recent[1 - RECENT :], x]
        self.unblocked += 1
        if self.unblocked < (RECENT if self.blocks else FIRST_BLOCK):
            return
        self.unblocked, blocks = 0, self.blocks
        blocks.append(Stretch(at, median(self.recent)))
        if len(blocks) > 1:
            self.block_noise.add(blocks[-1].level - blocks[-2].level, rise)
        while len(blocks) > FEWEST_BLOCKS and blocks[0].at < at - window:
            del blocks[0]
        if len(blocks) > BLOCKS:
            i = min(range(len(blocks) - 2), key=lambda i: blocks[i].weight + blocks[i + 1].weight)
            a, b = blocks[i : i + 2]
            weight = a.weight + b.weight
            level = (a.level * a.weight + b.level * b.weight) / weight
            blocks[i : i + 2] = [Stretch(b.at, level, weight)]

"""One seed, with a separate stream for each random choice."""

import secrets
import zlib

import numpy as np

from repweights.messages import log
from repweights.options import Options, option


class Seeded(Options):
    seed: int | None = option(
        "int",
        "N",
        "Give a seed to make the same random choices every time. Default: a fresh seed, which is printed.",
        minimum=0,
    )


class Seed:
    """Streams are named by purpose, so a recipe and the same pipeline draw the same numbers."""

    def __init__(self, value: int | None = None, *branch: int) -> None:
        self.value = value
        self.branch = branch

    def drawn(self) -> int:
        """The seed, drawn afresh the first time that one is needed."""
        if self.value is None:
            self.value = secrets.randbelow(2**31)
            log.info(f"Seed: {self.value} (give --seed {self.value} to repeat this run)")
        return self.value

    def stream(self, purpose: str) -> "np.random.Generator":
        key = (zlib.crc32(purpose.encode()), *self.branch)
        return np.random.default_rng(np.random.SeedSequence(self.drawn(), spawn_key=key))

"""How a model is sampled: the chains, their length and their seed."""

import secrets
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..errors import whole_number

LENGTHS = ("warmup", "thin")
PAPERS_LENGTHS = {"warmup": 7500, "thin": 5}


@dataclass(frozen=True)
class Settings:
    """All that decides a run's draws, besides its model and its data."""

    chains: int = 4
    draws: int = 1500
    warmup: Any = None  # these two are chosen as the chains run, unless they are numbers
    thin: Any = None
    seed: Any = None  # an int, once it is built

    def __post_init__(self) -> None:
        for name, least in {"chains": 1, "draws": 1, "warmup": 0, "thin": 1}.items():
            if (value := getattr(self, name)) is not None or name not in LENGTHS:
                object.__setattr__(self, name, whole_number(name, value, least))
        object.__setattr__(self, "seed", resolve_seed(self.seed))

    @property
    def iterations(self) -> int:
        """The length of each chain, once it is chosen."""
        return self.warmup + self.draws * self.thin


SETTINGS = tuple(each.name for each in fields(Settings))


def resolve_seed(seed: Any) -> int:
    """Return the seed as an int: fresh entropy for ``None``, or the digits that a posterior holds."""
    if seed is None:
        return secrets.randbits(128)
    return (
        int(seed) if isinstance(seed, str) and seed.isdecimal() else whole_number("seed", seed, 0)
    )


def derived_seed(seed: int, *key: int) -> int:
    """Return an independent seed for the part of a study that the key names."""
    words = np.random.SeedSequence(seed, spawn_key=key).generate_state(4)
    return int.from_bytes(words.astype("<u4").tobytes(), "little")

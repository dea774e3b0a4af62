"""How a model is sampled: the chains, their length and their seed."""

import secrets
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..errors import whole_number


@dataclass(frozen=True)
class Settings:
    """All that decides a run's draws, besides its model and its data."""

    chains: int = 4
    draws: int = 1500
    warmup: int = 7500
    thin: int = 5
    seed: Any = None  # an int, once it is built

    def __post_init__(self) -> None:
        for name, least in {"chains": 1, "draws": 1, "warmup": 0, "thin": 1}.items():
            object.__setattr__(self, name, whole_number(name, getattr(self, name), least))
        object.__setattr__(self, "seed", resolve_seed(self.seed))

    @property
    def iterations(self) -> int:
        """The length of each chain."""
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

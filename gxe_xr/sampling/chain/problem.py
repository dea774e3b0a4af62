"""What a chain runs on, and what it gives."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats, Ints
from ...kernels.structs import (
    Amplification,
    Background,
    Compensated,
    Design,
    Errors,
    Genes,
    Limits,
    Links,
    Neighbours,
    NoiseScale,
    Pool,
    Prior,
    Rare,
    Setup,
)

# Parts of State.extra. The draws keep all those before "per_scale".
EXTRAS = (
    "errors",
    "prior",
    "gamma",
    "amplification",
    "rare",
    "rare_rate",
    "variance",
    "effects",
    "per_scale",
    "y",
    "tries",
    "width",
)


@dataclass(frozen=True)
class Panel:
    """The genes of a fit. Chains, and traits on the same samples, share one."""

    genes: Genes
    graph: Neighbours  # with no edges if no move between genes is possible

    def without_codes(self) -> "Panel":
        """Return all but the packed genotypes, which other panels may share."""
        return Panel(self.genes._replace(codes=self.genes.codes[:0]), self.graph)


@dataclass(frozen=True)
class Problem:
    """The rest of what a chain needs, on the priors' scale."""

    setup: Setup
    prior: Prior
    errors: Errors
    design: Design
    prior_kernel: str  # these two are modules, as their declarations name them
    likelihood_kernel: str
    slab_eta: float
    seed: int
    typical_fixed: Floats  # rough sizes, for dispersing the starting points
    typical_beta: Floats  # (gene, effect); 0 for cells that are held at zero
    typical_precision: float
    extras: dict[str, Floats]  # starting values
    limits: Limits = field(default_factory=Limits)
    scale: NoiseScale = field(default_factory=NoiseScale)
    amplification: Amplification = field(default_factory=Amplification)
    background: Background = field(default_factory=Background)
    rare: Rare = field(default_factory=Rare)
    fills: dict[str, Any] = field(
        default_factory=dict
    )  # of `Genes`, which traits share without them
    compensated_genes: Compensated = field(default_factory=Compensated)
    compensated_loci: Compensated = field(default_factory=Compensated)
    links: Links = field(default_factory=Links)
    pool: Pool = field(default_factory=Pool)

    def places(self) -> dict[str, slice]:
        """Return where each of the extras lies."""
        ends = np.cumsum([0, *(len(self.extras.get(name, ())) for name in EXTRAS)]).tolist()
        return {name: slice(*ends[i : i + 2]) for i, name in enumerate(EXTRAS)}


class Draws(NamedTuple):
    """A block's kept draws, as in `Output`."""

    scalars: Floats
    counts: Ints
    cells: NDArray[np.int32]
    values: Floats

    @classmethod
    def joined(cls, parts: list["Draws"]) -> "Draws":
        """Put consecutive draws together."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, rows: Any) -> "Draws":
        """Keep those of a slice, or at some rising places."""
        is_kept = np.zeros(len(self.counts), bool)
        is_kept[rows] = True
        entries = is_kept.repeat(self.counts)
        return Draws(
            self.scalars[rows], self.counts[rows], self.cells[entries], self.values[entries]
        )

"""What a chain runs on, and what it gives."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..kernels.structs import Design, Floats, Genes, Model, Neighbours

# Parts of State.extra. The draws keep all those before "per_scale".
EXTRAS = ("own", "gamma", "variance", "effects", "per_scale", "y")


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

    model: Model
    design: Design
    likelihood: str  # a file in kernels.likelihoods
    quantile: float
    slab_eta: float
    seed: int
    typical_fixed: Floats  # rough sizes, for dispersing the starting points
    typical_beta: Floats  # (gene, effect); 0 for cells that are held at zero
    typical_precision: float
    side: Floats
    extras: dict[str, Floats] = field(default_factory=dict)  # starting values
    # The arrays of Limits, NoiseScale, Background and Leads that never change, if the model has them.
    limits: tuple[Any, ...] = ()
    scale: tuple[Any, ...] = ()
    background: tuple[Any, ...] = ()
    leads: tuple[Any, ...] = ()
    rivals: tuple[Any, ...] = ()

    def places(self) -> dict[str, slice]:
        """Return where each of the extras lies."""
        ends = np.cumsum([0, *(len(self.extras.get(name, ())) for name in EXTRAS)]).tolist()
        return {name: slice(*ends[i : i + 2]) for i, name in enumerate(EXTRAS)}


class Draws(NamedTuple):
    """A block's kept draws, as in `Output`."""

    scalars: NDArray[np.float64]
    counts: NDArray[np.int64]
    cells: NDArray[np.int32]
    values: NDArray[np.float64]

    @classmethod
    def joined(cls, parts: list["Draws"]) -> "Draws":
        """Put consecutive draws together."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

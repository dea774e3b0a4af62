"""Risk, or survival, by genotype and E: the raw figures behind the leading effects."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..data.factors import columns_of
from ..data.genotypes.alleles import looks_like_calls
from ..data.groups import FEWEST_SHOWN
from ..data.traits import Trait
from ..intervals import ranked_effects
from ..posterior.checking import terms_of
from ..posterior.draws import BetaDraws

MOST_GENES = 3
MOST_LEVELS = 4
Groups = dict[str, NDArray[np.bool_]]


def _genotypes(values: NDArray[Any]) -> Groups:
    if looks_like_calls(values):
        counts = np.round(values) + 0.0  # which has no -0
        return {f"{count:g}": counts == count for count in np.unique(counts)}
    third = np.searchsorted(np.quantile(values, [1 / 3, 2 / 3]), values)
    return {name: third == i for i, name in enumerate(["low", "middle", "high"])}


def _strata(data: xr.Dataset, env: int) -> Groups:
    """Split the samples by the factor of a column of E."""
    if not (described := columns_of(data, "env")):
        return {"all": np.ones(data.sizes["sample"], bool)}
    column, values = described[env], data.E.values[:, env]
    own = [i for i, other in enumerate(described) if other.factor == column.factor]
    if column.level and len(own) < MOST_LEVELS:
        levels = {described[i].level: data.E.values[:, i] == 1 for i in own}
        levels = {column.reference: ~np.any(list(levels.values()), axis=0), **levels}
        return {f"{column.factor} {level}": rows for level, rows in levels.items()}
    cut = np.median(values)
    cut = cut if cut < values.max() else values[values < cut].max()
    low = values <= cut
    return {f"{column.label} ≤ {cut:.3g}": low, f"{column.label} > {cut:.3g}": ~low}


def outcome_profiles(
    post: xr.Dataset, draws: BetaDraws, data: xr.Dataset, trait: Trait
) -> list[Any]:
    """Tabulate `modelled` data for the leading genes, for a report that has no data."""
    if not trait.ratio:
        return []
    table, terms = ranked_effects(post, draws, 0.95), terms_of(post)
    interacts = table.selected & terms.interacts[table.index % draws.shape[3]]
    cells = (
        table.iloc[np.argsort(~interacts.to_numpy(), kind="stable")].drop_duplicates("gene").index
    )
    profiles, outcome = [], data[["y"]]
    for gene, effect in zip(*np.divmod(cells[:MOST_GENES], draws.shape[3]), strict=True):
        panels: dict[str, Any] = {}
        genotypes = _genotypes(data.G[:, [gene]].values[:, 0].astype(float))
        env = next(iter(np.flatnonzero(terms.uses[effect]).tolist()), 0)
        for stratum, inside in _strata(data, env).items():
            for genotype, carriers in genotypes.items():
                if (rows := inside & carriers).sum() >= FEWEST_SHOWN:
                    found = trait.profile(outcome.isel(sample=rows))
                    panels.setdefault(stratum, []).append([genotype, int(rows.sum()), found])
        profiles += [{"gene": str(data.gene.values[gene]), "panels": panels}] * bool(panels)
    return profiles

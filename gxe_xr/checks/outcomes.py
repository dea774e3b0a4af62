"""Risk, or survival, by genotype and E: the raw figures behind the leading effects."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..data.factors import columns_of
from ..posterior.draws import BetaDraws
from ..summary import ranked_effects

MOST_GENES = 3
MOST_LEVELS = 4
MOST_STEPS = 40
Groups = dict[str, NDArray[np.bool_]]


def _genotypes(values: NDArray[Any]) -> Groups:
    counts = np.round(values)
    if values.min() >= 0 and values.max() <= 2 and np.mean(counts == values) > 0.5:
        return {f"{count:g}": counts == count for count in np.unique(counts)}
    third = np.searchsorted(np.quantile(values, [1 / 3, 2 / 3]), values)
    return {name: third == i for i, name in enumerate(["low", "middle", "high"])}


def _strata(data: xr.Dataset, effect: int) -> Groups:
    """Split the samples by the factor of an effect, or by the first factor for a main effect."""
    if not (described := columns_of(data, "env")):
        return {"all": np.ones(data.sizes["sample"], bool)}
    column, values = described[max(effect - 1, 0)], data.E.values[:, max(effect - 1, 0)]
    own = [i for i, other in enumerate(described) if other.factor == column.factor]
    if column.level and len(own) < MOST_LEVELS:
        levels = {described[i].level: data.E.values[:, i] == 1 for i in own}
        levels = {column.reference: ~np.any(list(levels.values()), axis=0), **levels}
        return {f"{column.factor} {level}": rows for level, rows in levels.items()}
    cut = (
        np.median(values)
        if np.median(values) < values.max()
        else values[values < values.max()].max()
    )
    return {
        f"{column.label} ≤ {cut:.3g}": values <= cut,
        f"{column.label} > {cut:.3g}": values > cut,
    }


def kaplan_meier(times: NDArray[Any], seen: NDArray[np.bool_]) -> list[list[float]]:
    """Return (time, share surviving) at up to `MOST_STEPS` of the steps, and at both ends."""
    steps, events = np.unique(times[seen], return_counts=True)
    surviving = np.cumprod(1 - events / (len(times) - np.searchsorted(np.sort(times), steps)))
    kept = np.unique(np.linspace(0, len(steps) - 1, min(len(steps), MOST_STEPS)).astype(int))
    points = [(0, 1), *zip(steps[kept], surviving[kept], strict=True)]
    return [[float(f"{v:.7g}") for v in point] for point in (*points, (times.max(), points[-1][1]))]


def outcome_profiles(post: xr.Dataset, draws: BetaDraws, data: xr.Dataset, kind: Any) -> list[Any]:
    """Tabulate `modelled` data for the leading genes, for a report that has no data."""
    if kind not in ("binary", "survival"):
        return []
    table = ranked_effects(post, draws, 0.95)
    interacts = table.selected & (table.index % draws.shape[3] > 0)
    cells = (
        table.iloc[np.argsort(~interacts.to_numpy(), kind="stable")].drop_duplicates("gene").index
    )
    y, profiles = data.y.values, []
    for gene, effect in zip(*np.divmod(cells[:MOST_GENES], draws.shape[3]), strict=True):
        panels: dict[str, Any] = {}
        for stratum, inside in _strata(data, effect).items():
            for genotype, carriers in _genotypes(
                data.G[:, [gene]].values[:, 0].astype(float)
            ).items():
                if (rows := inside & carriers).any():
                    found = (
                        int(y[rows].sum())
                        if kind == "binary"
                        else kaplan_meier(np.exp(y[rows]), data.censored.values[rows] < 1)
                    )
                    panels.setdefault(stratum, []).append([genotype, int(rows.sum()), found])
        profiles.append({"gene": str(data.gene.values[gene]), "panels": panels})
    return profiles

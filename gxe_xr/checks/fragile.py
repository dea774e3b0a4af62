"""How many samples an interaction really rests on."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..arrays import Floats
from ..data.factors import factors_of
from ..data.genotypes.matrix import gene_batches, gene_matrix
from ..data.indices import is_index, is_trial, with_trial
from ..errors import InterpretationWarning, warn
from ..model import Method
from ..model.terms import LINEAR, Terms
from ..posterior.draws import BetaDraws
from ..posterior.records import findings, fitted_labels
from ..schema import CELL_DIMS, MAIN, as_data
from ..selection import selected_cells

HANDFUL = 6.0
# Interactions at least this probable are checked, since `summary` may show them among the leaders.
LEAST_INCLUSION = 0.1


def _effective_samples(gene: Floats, env: Floats) -> Floats:
    z = np.column_stack([np.ones(len(env)), env - env.mean(axis=0)])
    design = np.hstack([z, (gene - gene.mean())[:, None] * z])
    lengths = np.linalg.norm(design, axis=0)
    design /= np.where(lengths > 0, lengths, 1)
    gram = design.T @ design
    inverse = np.linalg.pinv(gram, rcond=1e-11, hermitian=True)
    own = slice(z.shape[1], None)
    weights = (design @ inverse[:, own]) ** 2
    estimable = np.diag(inverse @ gram)[own] > 1 - 1e-4
    support = weights.sum(axis=0) ** 2 / np.maximum((weights**2).sum(axis=0), 1e-300)
    # The main effect is also lost with a level that has no carriers, but that is not its fault.
    return np.where(estimable | (np.arange(z.shape[1]) == 0), support, 0.0)


def _models(data: xr.Dataset) -> list[NDArray[np.intp]]:
    """Return sets of E's columns. A trial determines its indices, so each of those is fitted apart."""
    wider, k = with_trial(data), data.sizes["env"]
    plain = np.flatnonzero(~is_index(wider) & ~is_trial(wider, "env"))
    indices = [own for own in factors_of(data, "env").values() if is_index(wider)[own[0]]]
    return [*(np.append(plain, own) for own in indices), np.flatnonzero(~is_index(wider)[:k])]


def _beside_others(gene: Floats, env: Floats, models: list[NDArray[np.intp]]) -> Floats:
    support = np.zeros(1 + env.shape[1])
    for columns in models:
        support[np.append(0, 1 + columns)] = _effective_samples(gene, env[:, columns])
    return support


def effect_support(data: xr.Dataset) -> xr.DataArray:
    """Return the effective number of samples behind each effect.

    A least-squares fit of one gene estimates an effect as Σ c_i y_i. The support is (Σc²)² / Σc⁴: the
    number of samples when all weigh the same, and near 1 when one has extreme leverage. With few
    carriers in a level of E it is about their number, and with none it is 0.

    Parameters
    ----------
    data
        Data. Select the genes of interest first; each takes a small regression.

    Returns
    -------
    xarray.DataArray
        Over ``(gene, effect)``.
    """
    data = as_data(data)
    env, effects = data.E.values.astype(float), [MAIN, *data.env.values]
    genes, models = gene_matrix(data), _models(data)
    blocks = (np.asarray(genes[:, part], float).T for part in gene_batches(genes))
    support = [_beside_others(gene, env, models) for block in blocks for gene in block]
    values = np.reshape(support, (data.sizes["gene"], len(effects)))
    return xr.DataArray(
        values, {"gene": data.gene.values, "effect": effects}, CELL_DIMS, name="support"
    )


def record_fragile(draws: BetaDraws, method: Method, terms: Terms, data: xr.Dataset) -> list[dict]:
    """List the notable interactions that rest on a handful of samples, for a chain's record."""
    selected = selected_cells(draws, method).reshape(draws.shape[2:])
    notable = selected.copy()
    if method.spike:
        notable |= draws.inclusion().reshape(selected.shape) >= LEAST_INCLUSION
    notable &= terms.has_basis(LINEAR)
    if not len(genes := np.flatnonzero(notable.any(axis=1))):
        return []
    support = effect_support(data.isel(gene=genes)).reindex(effect=terms.effects)
    labels, effects, values = support.gene.values, support.effect.values, support.values
    return [
        {
            "gene": str(labels[j]),
            "effect": str(effects[e]),
            "samples": round(float(values[j, e]), 1),
        }
        for j, e in np.argwhere(notable[genes] & (values < HANDFUL))
    ]


def fragile_cells(post: xr.Dataset) -> dict[int, float]:
    """Return the samples behind each interaction that `record_fragile` listed, by its cell."""
    if not (fragile := findings(post, "fragile")):
        return {}
    genes, effects = (fitted_labels(post, dim) for dim in CELL_DIMS)
    return {
        int(j * len(effects) + e): found["samples"]
        for found in fragile
        for j in np.flatnonzero(genes == found["gene"])
        for e in np.flatnonzero(effects == found["effect"])
    }


def warn_of_fragile(post: xr.Dataset, draws: BetaDraws, prefix: str = "") -> None:
    """Warn of selected interactions that rest on a handful of samples."""
    cells = fragile_cells(post)
    selected = selected_cells(draws, Method.named(post.method)) if cells else np.zeros(0, bool)
    if fragile := [cell for cell in cells if selected[cell]]:
        listed = ", ".join(f"{draws.name(cell)} ({cells[cell]:.0f})" for cell in fragile[:5])
        warn(
            f"{prefix}{len(fragile)} selected interactions rest on a handful of samples, through few "
            f"carriers in a level of E or extreme leverage: {listed}. Look at those samples; merge "
            "rare levels, filter rare variants or transform skewed columns.",
            InterpretationWarning,
        )

"""The paper's marginal screening: one fit for each gene."""

import json
from collections import Counter
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import chdtrc, chdtri, stdtr

from ...arrays import Floats
from ...errors import probability, warn, whole_number
from ...execution.blocks import map_blocks
from ...schema import CELL_DIMS, MAIN, as_data, labelled
from ...system.encoding import digest, from_text, to_text
from ...system.memory import batches
from ..genotypes.matrix import Matrix, computed_but_genes, gene_matrix, reimputed, with_packed_genes
from ..groups import informative
from ..requirements import check_fittable, dependent_columns
from ..traits import Trait, trait_in
from ..traits.latent import NullModel
from ..weights import refuse_for_binary, relative_weights
from .fixed_effects import Fixed
from .likelihood_ratio import refitted_squares
from .sandwich import sandwich_p_values

# A column counts as determined by others when this share of its sum of squares, or less, is left.
TOLERANCE = 1e-10
LEAST_GROUPS = 20
LEAST_CASES = 10
# A gene is refitted if a score test's χ² passes FAR, or passes NEAR and rests on few events.
FAR, NEAR, FEW_EVENTS = chdtri(1, 0.003), chdtri(1, 0.05), 5


def _inverse(gram: Floats, floor: Floats) -> Floats:
    """Invert each gene's normal equations by halves.

    As in R's `lm`, a column that the earlier ones determine is left out. Its row is all zeros.
    """
    if (m := gram.shape[1]) == 1:
        return np.divide(1, gram, out=np.zeros_like(gram), where=gram > floor[..., None])
    a, b, found = np.s_[: m // 2], np.s_[m // 2 :], np.empty(gram.shape)
    first = _inverse(gram[:, a, a], floor[:, a])
    slopes = first @ gram[:, a, b]
    found[:, b, b] = _inverse(gram[:, b, b] - gram[:, b, a] @ slopes, floor[:, b])
    found[:, a, b] = -slopes @ found[:, b, b]
    found[:, b, a] = found[:, a, b].swapaxes(1, 2)
    found[:, a, a] = first - slopes @ found[:, b, a]
    return found


def _t_statistics(
    inverse: Floats, score: Floats, total: float | None, df: int
) -> tuple[Floats, Floats]:
    """Return t, or NaN, and its df. The variance is 1 if there is no `total` sum of squares."""
    unscaled, estimates = np.einsum("gee->ge", inverse), np.einsum("gab,gb->ga", inverse, score)
    left = df - (unscaled > 0).sum(axis=1, keepdims=True)
    explained = (estimates * score).sum(axis=1, keepdims=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        variance = 1 if total is None else np.maximum(total - explained, 0) / left
        t = estimates / np.sqrt(unscaled * variance)
    return np.where((unscaled > 0) & (left > 0), t, np.nan), left


def _centred(block: Matrix) -> Floats:
    """Return a (gene, sample) copy, with exact zeros for a constant gene."""
    g = (block.astype(float, "F") if isinstance(block, np.ndarray) else np.asarray(block, float)).T
    constant = (g == g[:, :1]).all(axis=1)
    g -= g.mean(axis=1, keepdims=True)
    g[constant] = 0
    return g


def _refined(null: NullModel, z: Floats, block: Matrix, t: Floats, events: Floats) -> Floats:
    """Return score tests' χ², or a refitted gene's where a small p-value cannot be trusted."""
    squares = t**2
    doubtful = squares > np.where(events < FEW_EVENTS, NEAR, FAR)
    genes = np.flatnonzero(doubtful.any(axis=1))
    for j, g in zip(genes, _centred(block[:, genes]), strict=True):
        used = ~np.isnan(t[j])
        squares[j, used] = refitted_squares(null, g, z[:, used], squares[j, used] > NEAR, NEAR)
    return squares


def _test_block(
    fixed: Fixed,
    plain: Floats,
    residual: Floats,
    null: NullModel | None,
    clusterings: list[Any],
    block: Matrix,
) -> Floats:
    """Return (gene, effect) p-values, which are robust if there are `clusterings`.

    `plain` is `fixed.z` without the null model's weights.
    """
    g, basis = _centred(block), fixed.basis
    explained, score, gram = fixed.sums(g, powers := np.square(g), residual)
    sizes = np.einsum("gee->ge", gram)
    inverse = _inverse(gram - explained @ explained.swapaxes(1, 2), TOLERANCE * sizes)
    total = float(residual @ residual) if null is None else None
    t, df = _t_statistics(inverse, score, total, len(basis) - basis.shape[1])
    robust, design_effect = np.zeros(t.shape), np.ones(t.shape)
    for part in batches(len(g), 4 * fixed.z.size) if clusterings else ():
        own = g[part], explained[part], inverse[part] * ~np.isnan(t[part, :, None])
        robust[part], design_effect[part] = sandwich_p_values(*own, fixed, residual, clusterings)
    if null is None:
        return robust if clusterings else 2 * stdtr(df, -np.abs(t))
    fourth = np.square(powers, out=powers) @ np.square(fixed.z * plain)
    events = sizes**2 / np.maximum(fourth, 1e-300)  # the effective number behind each test
    # With this factor, the likelihood ratio of an uncensored outcome gives the t-test's p-value.
    squares = _refined(null, plain, block, t, events) * np.maximum(df - 0.5, 0) / len(basis)
    # A contrast within groups is more precise than the likelihood, which ignores them, can tell.
    return np.maximum(robust, chdtrc(1, squares / np.clip(design_effect, 1e-12, 1)))


def _needs_sandwich(trait: Trait, null: NullModel | None, *, has_groups: bool) -> bool:
    """Tell whether it guards against anything. A binary outcome's variance follows from its mean."""
    if trait.has_scale or has_groups or null is None:
        return True
    side = null.likelihood.side  # a few cases at extreme E give many genes a small p-value together
    return bool(min((side > 0).sum(), (side < 0).sum()) < LEAST_CASES)


def marginal_p_values(data: xr.Dataset, *, robust: bool | None = None) -> xr.DataArray:
    """Test each effect in a least-squares fit of y on the fixed effects and one gene's columns.

    A two-valued outcome gets the score tests of a logistic model instead, and a censored one those of
    a normal model for y, or for the log of a time. Where they are small, the gene is refitted for
    a saddlepoint test, which holds with few cases, events or carriers.

    Parameters
    ----------
    data
        Data.
    robust
        Use sandwich standard errors, which hold when the variance is unequal, and within repeated IDs
        and any `groups` of 20 levels or more. Fewer levels belong in the covariates. They are the
        default, but for a binary trait with no such groups and ten cases or more, where they only lose
        power. ``False`` is the paper's test.

    Returns
    -------
    xarray.DataArray
        Two-sided p-values over ``(gene, effect)``; NaN for a column that the fixed effects and
        the gene's earlier columns determine.
    """
    data = computed_but_genes(as_data(data))
    check_fittable(data)
    data = (trait := trait_in(data)).modelled(reimputed(data))
    n, n_effects = data.sizes["sample"], data.sizes["env"] + 1
    fixed = np.hstack([data.E.values, data.W.values]).astype(float)
    fixed = np.column_stack([np.ones(n), (fixed - fixed.mean(axis=0)) / fixed.std(axis=0)])
    if not trait.has_scale:
        refuse_for_binary(data)
    root = np.sqrt(relative_weights(data))
    # A trial determines its indices.
    known = np.delete(
        np.arange(len(fixed.T)), 1 + np.array([*dependent_columns(fixed[:, 1:])], int)
    )
    null = trait.null_model(data, np.linalg.qr(fixed[:, known])[0])
    plain, residual = (
        fixed[:, :n_effects] * root[:, None],
        (data.y.values - data.y.values.mean()) * root,
    )
    if null:  # one step of weighted least squares from there
        null = null.weighted(root) if "weights" in data else null
        root, residual = root * np.sqrt(null.fit.weight), null.fit.score / np.sqrt(null.fit.weight)
    effects = Fixed.of(fixed, root, known, n_effects)
    residual = residual - effects.basis @ (effects.basis.T @ residual)

    grouped = [level for level, levels in informative(data).values() if len(levels) >= LEAST_GROUPS]
    if robust is None:
        robust = _needs_sandwich(trait, null, has_groups=bool(grouped))
    clusterings = (grouped or [np.arange(n)]) if robust else []
    test = partial(_test_block, effects, plain, residual, null, clusterings)
    genes = gene_matrix(data)
    each = max(n, 4 * n_effects * fixed.shape[1])
    blocks = [(genes[:, part],) for part in batches(genes.shape[1], each)]
    p_values = np.vstack([np.zeros((0, n_effects)), *map_blocks(test, blocks, "Screening")])
    coords = {"gene": data.gene.values, "effect": np.array([MAIN, *data.env.values])}
    return xr.DataArray(p_values, coords, CELL_DIMS, name="p_value")


def screen(
    data: xr.Dataset, p_value: float = 0.001, *, top: int | None = None, robust: bool | None = None
) -> xr.Dataset:
    """Keep the genes with any effect that is significant on its own.

    Screening sees the outcome. For an honest prediction error, screen inside each fold, as
    `cross_validate` does.

    Parameters
    ----------
    data
        Data.
    p_value
        Keep a gene if any of its `marginal_p_values` is below this.
    top
        Keep instead this many genes, those with the smallest p-values.
    robust
        As in `marginal_p_values`.

    Returns
    -------
    xarray.Dataset
        The data with fewer genes, in their original order. The coordinate ``p_value`` holds each
        gene's smallest, and the variable ``effect_p_value(gene, effect)`` all of them. The coordinate
        ``genes_tried`` remembers how many genes there were, and a fit allows for those that are gone.
        An attribute of ``screening`` has their names, for `enrich`.
    """
    screened = screen_quietly(data, p_value, top, robust)
    if screened.sizes["gene"] == 0:
        warn(f"No gene passes screening at `p_value`={p_value}. Raise it, or keep the `top` genes.")
    return screened


def genes_tried(data: xr.Dataset) -> int:
    """Return how many genes these are the best of. Joined screenings, as by chromosome, add up."""
    if "genes_tried" not in data.coords:
        return data.sizes["gene"]
    counts, keys = (
        np.broadcast_to(data.coords.get(name, ""), data.sizes["gene"])
        for name in ("genes_tried", "screening")
    )
    screenings = Counter(zip(keys.astype(str).tolist(), counts.tolist(), strict=True))
    for (_, count), kept in screenings.items():
        if isinstance(count, str) or not count >= kept:
            raise ValueError(
                f"`genes_tried` holds {count!r}. It must be the number of genes from which these were "
                "chosen, themselves included."
            )
    return max(int(sum(count for _, count in screenings)), data.sizes["gene"])


def tested_genes(found: xr.Dataset | xr.DataArray) -> list[str] | None:
    """Name the genes that these are the best of, or return None if their coordinates do not."""
    if not {"genes_tried", "p_value"} & set(found.coords):
        return list(map(str, found.gene.values))
    keys = found.coords.get("screening", xr.DataArray(""))
    # With no gene left, the attributes alone tell. `concat` keeps only the first part's.
    names = [f"tested_{key}" for key in np.unique(keys)] or [
        k for k in keys.attrs if k != "long_name"
    ]
    if not names or not set(names) <= keys.attrs.keys():
        return None
    return [gene for name in names for gene in json.loads(from_text(keys.attrs[name]))]


def check_screening(p_value: float, top: int | None) -> None:
    """Refuse impossible screening settings."""
    probability("p_value", p_value, closed=True)
    if top is not None:
        whole_number("top", top, 1)


def screen_quietly(
    data: xr.Dataset, p_value: float, top: int | None, robust: bool | None
) -> xr.Dataset:
    """Screen, with no warning if nothing passes."""
    check_screening(p_value, top)
    data = with_packed_genes(as_data(data))
    tests = marginal_p_values(data, robust=robust)
    smallest = np.fmin.reduce(tests.values, axis=1)
    if top is None:
        kept = np.flatnonzero(smallest < p_value)
    else:
        kept = np.sort(np.argsort(smallest, kind="stable")[: min(top, np.isfinite(smallest).sum())])
    if "effect" in data.dims:  # simulated or screened before, perhaps with other E
        data = data.reindex(effect=tests.effect.values)
    key, tested = digest(tests.gene.values.astype(str))[:8], tested_genes(data)
    record = labelled(
        genes_tried=np.full(len(smallest), genes_tried(data)), screening=np.full(len(smallest), key)
    )
    if tested is not None:
        record["screening"].attrs[f"tested_{key}"] = to_text(json.dumps(tested).encode())
    data = data.assign_coords(record)
    data = data.assign_coords({"effect": tests.effect.values, **labelled(p_value=smallest)})
    return data.assign(labelled(effect_p_value=tests.values)).isel(gene=kept)

"""Chains' draws, mapped back to the user's units and labelled."""

import dataclasses
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from ..errors import few
from ..kernels import structs
from ..model.adjustments.amplification import reported_span
from ..model.adjustments.trials import as_fixed_effects
from ..posterior.draws import BetaDraws, to_array, to_matrix
from ..schema import labelled
from ..version import FORMAT_VERSION, __version__
from .chain.problem import Draws
from .fit import Fit


def _of_usual_terms(fit: Fit, draws: Draws) -> sparse.csr_array:
    (n_effects, n_own), p = fit.effects.contrasts.shape, fit.data.sizes["gene"]
    genes = fit.genes.columns[:, None]
    unit = (fit.trait.y_scale / (fit.genes.scale[:, None] * fit.effects.scale)).ravel()
    cells = (genes * n_effects + np.arange(n_effects)).ravel().take(draws.cells)
    starts = np.concatenate([[0], np.cumsum(draws.counts)])
    shape = (len(draws.counts), p * n_effects)
    matrix = sparse.csr_array((draws.values * unit.take(draws.cells), cells, starts), shape=shape)
    if np.array_equal(fit.effects.contrasts, np.eye(n_own)):
        return matrix
    contrasts = sparse.kron(sparse.eye_array(p), sparse.csr_array(fit.effects.contrasts), "csr")
    return (matrix @ contrasts).sorted_indices()


def _extras(fit: Fit, scalars: Any) -> dict[str, Any]:
    extra = scalars[..., len(fit.trait.design.fixed) + structs.N_HYPER :]
    return {name: extra[..., at] for name, at in fit.problem.places().items()}


def beta_matrix(fit: Fit, draws: Draws) -> sparse.csr_array:
    """Return (draw, cell) in the user's units."""
    matrix, width = _of_usual_terms(fit, draws), len(fit.terms.effects)
    if width == (usual := fit.effects.contrasts.shape[1]):
        return matrix
    gene, effect = np.divmod(matrix.indices.astype(np.int64), usual)
    shape = matrix.shape[0], fit.data.sizes["gene"] * width
    matrix = sparse.csr_array((matrix.data, gene * width + effect, matrix.indptr), shape)
    if fit.rare.back is None:
        return matrix
    return (
        matrix + sparse.csr_array(_extras(fit, draws.scalars)["rare"]) @ fit.rare.back
    ).sorted_indices()


def fixed_effects(fit: Fit, scalars: Any) -> tuple[Any, Any]:
    """Return the slopes of E and W, and the intercept. They include the trials' random means."""
    trait, cohort = fit.trait, fit.cohort
    fixed = np.zeros((*scalars.shape[:-1], len(cohort.is_fixed)))
    fixed[..., cohort.is_fixed] = scalars[..., : len(trait.design.fixed)] * trait.fixed_unit
    slopes = fixed[..., 1:] * (trait.y_scale / trait.scale)
    intercept = trait.y_centre + trait.y_scale * fixed[..., 0]
    # Not BLAS, whose rounding varies with the draw count.
    for column in range(cohort.k, slopes.shape[-1]):
        intercept -= slopes[..., column] * trait.centre[column]
    if at := fit.adjusted.places.get("trial_shift"):
        more = as_fixed_effects(cohort, trait.y_scale * _extras(fit, scalars)["effects"][..., at])
        return slopes + more[..., 1:], intercept + more[..., 0]
    return slopes, intercept


def _other_parameters(fit: Fit, scalars: Any) -> dict[str, Any]:
    """Return everything but beta, from scalars over (chain, draw, column)."""
    trait, k, extras = fit.trait, fit.cohort.k, _extras(fit, scalars)
    hyper = np.moveaxis(scalars, -1, 0)[len(trait.design.fixed) :][: structs.N_HYPER]
    slopes, intercept = fixed_effects(fit, scalars)
    errors = fit.model.errors
    own = extras["errors"] * trait.y_scale ** np.array(errors.own_powers, float)
    noise = errors.variables(hyper[structs.PRECISION] / trait.y_scale**errors.power, own)
    own, is_index = np.moveaxis(extras["prior"], -1, 0), fit.problem.prior.index_floor > 0
    prior = fit.model.prior.variables(hyper, own, fit.effects.first, is_index)
    prior |= {"slab_eta": hyper[structs.SLAB_ETA]} if fit.problem.prior.fit_slab_eta else {}
    # Those by effect are reported for the columns of E, which come first.
    others = noise | {
        name: values[..., :k].copy() if values.ndim > 2 else values.copy()
        for name, values in prior.items()
    }
    others |= fit.adjusted.variables(extras, trait.y_scale)
    if (
        kinship := others.get("kinship_effect")
    ) is not None:  # it has no share in any further terms
        others["kinship_effect"] = np.pad(
            kinship, [*[(0, 0)] * 3, (0, len(fit.terms.effects) - 1 - k)]
        )
    if "amplification" in fit.model.adjust:
        others["amplification"] = fit.effects.slopes(extras["amplification"])
    return {"theta": slopes[..., :k], "alpha": slopes[..., k:], "intercept": intercept, **others}


def _coordinates(fit: Fit) -> dict[Any, Any]:
    data, k = fit.cohort.data, fit.cohort.k
    alone = [("gene",), ("env",), ("covariate",)]
    kept = {
        name: coord.variable.copy() for name, coord in data.coords.items() if coord.dims in alone
    }
    means = labelled(
        gene_mean=fit.cohort.genotypes.mean.copy(),
        env_mean=fit.trait.mean[:k],
        env_min=data.E.values.min(axis=0),
        env_max=data.E.values.max(axis=0),
        covariate_mean=fit.trait.mean[k:],
    )
    if "amplification" in fit.model.adjust:
        means |= reported_span(fit.cohort, fit.adjusted.weight)
    effects = np.array(fit.terms.effects, str)
    return {
        **kept,
        "effect": effects,
        **means,
        **fit.adjusted.coords(),
        **fit.fills,
        **fit.rare.coords,
    }


def label_draws(
    fit: Fit, chains: list[Draws], earlier: xr.Dataset | None = None
) -> tuple[xr.Dataset, BetaDraws]:
    """Build the posterior of the chains, after the draws of an `earlier` one, and its sparse beta."""
    matrices = [beta_matrix(fit, draws) for draws in chains]
    values = _other_parameters(fit, np.stack([draws.scalars for draws in chains]))
    if earlier is not None:
        old, length = to_matrix(earlier.beta.data).tocsr(), earlier.sizes["draw"]
        pairs = [(old[c * length : (c + 1) * length], new) for c, new in enumerate(matrices)]
        matrices = [part for pair in pairs for part in pair]
        del pairs
        if lost := [name for name in values if name not in earlier]:
            raise ValueError(f"`post` has lost {few(lost)}. Extend the whole posterior.")
        values = {k: np.concatenate([earlier[k].values, v], axis=1) for k, v in values.items()}

    matrix = sparse.vstack(matrices, format="csr")
    del matrices
    if not (np.isfinite(matrix.data).all() and all(np.isfinite(v).all() for v in values.values())):
        raise FloatingPointError(
            "Sampling overflowed. Check the data and `priors` for extreme values, and keep "
            "standardize=True."
        )
    n_chains, n_draws = values["intercept"].shape
    beta = to_array(matrix, (n_chains, n_draws, fit.data.sizes["gene"], len(fit.terms.effects)))
    settings = dataclasses.replace(fit.settings, chains=n_chains, draws=n_draws)
    attrs = fit.model.attrs(settings) | {"samples": fit.data.sizes["sample"]}
    attrs |= {"gxe_xr_version": __version__, "format_version": FORMAT_VERSION}
    if fit.choice:
        attrs["choice"] = fit.choice
    attrs |= fit.model.trait.attrs
    coords = {"chain": np.arange(n_chains), "draw": np.arange(n_draws), **_coordinates(fit)}
    post = xr.Dataset(labelled(beta=beta, **values), coords, attrs)
    matrix.eliminate_zeros()
    return post, BetaDraws.of(post, matrix.tocsc())

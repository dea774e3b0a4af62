"""Data and settings, checked and turned into what a chain runs on."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..checks.before import checks_before
from ..data.columns import LEAST_SPARSE
from ..data.factors import factors_of
from ..data.genotypes.matrix import calls_of, computed_but_genes, gene_digest, reimputed
from ..data.groups import groupings
from ..data.indices import coarser_categories, is_index, unnamed_trials
from ..data.requirements import check_fittable, check_fixed_effects
from ..data.screening.marginal import genes_tried
from ..data.traits import trait_of
from ..errors import ModelWarning, few, warn
from ..kernels import structs
from ..model import Settings
from ..model.adjustments import EVERY
from ..model.adjustments.amplification import too_few_loci
from ..model.adjustments.groups import cells_to_add
from ..model.adjustments.interface import Check
from ..model.cohort import Cohort
from ..model.resolving import check_adjustable, chosen, is_inbred
from ..schema import DATA, as_data
from ..system.encoding import digest
from ..system.holds import serial_blas
from ..system.memory import require_memory
from .adjusting import Adjusted
from .chain.problem import Problem
from .design import ScaledTrait, scale_trait
from .effects import Effects
from .panel import ScaledGenes, scale_genes
from .problem import problem_of
from .strata import stratum_order

# A kept value is held in a block, in the posterior, and in the copies that summaries make.
BYTES_PER_VALUE = 48
# What a spike-and-slab draw is assumed to hold, before there is one to look at.
ASSUMED_EFFECTS = 500


@dataclass(frozen=True)
class Fit:
    """One data set, ready to sample."""

    data: xr.Dataset
    settings: Settings
    free: NDArray[np.bool_] | None  # (gene, effect): the cells of a refit
    genes: ScaledGenes
    trait: ScaledTrait
    effects: Effects
    adjusted: Adjusted
    choice: str  # what "auto" chose, in words
    problem: Problem
    panel_key: str  # equal for fits that can share their genes
    fingerprint: dict[str, str]  # tells these data from others, part by part

    @cached_property
    def checks(self) -> list[Check]:
        """The checks that need no draws."""
        return checks_before(self.adjusted.cohort, self.settings)


def check_memory(
    data: xr.Dataset, settings: Settings, free: Any = None, held: float = 0, background: int = 0
) -> float:
    """Refuse a run that would not fit beside `held` bytes, and return the bytes of its draws."""
    n, p, n_effects = data.sizes["sample"], data.sizes["gene"], data.sizes["env"] + 1
    cells = p * n_effects if free is None else int(free.sum())
    per_draw = min(cells, ASSUMED_EFFECTS) if settings.method.spike else cells
    per_draw += n_effects + data.sizes["covariate"] + structs.N_HYPER + background // 2
    draws = BYTES_PER_VALUE * per_draw * settings.chains * settings.draws
    genes = n * p * min(data.G.dtype.itemsize, 8) if calls_of(data.G.data) is None else 0
    # A wide factor's levels have no products with each other.
    width = min(n_effects, LEAST_SPARSE + len(factors_of(data, "env")))
    working = genes + 24 * p * n_effects * width + settings.chains * 72 * cells
    remedy = "Keep fewer draws (lower `draws`, raise `thin`), run fewer chains or screen the genes"
    require_memory(
        held + draws + working,
        f"{settings.method.name} with {settings.chains} chains of {settings.draws:,} draws of "
        f"{cells:,} effects",
        remedy + ("." if settings.method.spike else ", or use a spike-and-slab (-SS) method."),
    )
    return draws


def fingerprint(data: xr.Dataset, settings: Settings, genes: str = "") -> dict[str, str]:
    """Hash each part of the data that the draws depend on. `genes` is G's hash, if it is known."""
    names = [data[dim].values.astype(str) for dim in ("gene", "env", "covariate")]
    uses_groups = any(EVERY[k].stands_in or k == "trials" for k in settings.adjust)
    grouped = groupings(data) if uses_groups else {}
    return {
        **{f"groups of {k}": digest(np.array(v.tolist(), str)) for k, v in grouped.items()},
        **{name: digest(data[name].values.astype(float)) for name in ("y", "E", "W")},
        **{k: digest(data[k].values.astype(np.int8)) for k in ("event", "censored") if k in data},
        **({"weights": digest(data["weights"].values.astype(float))} if "weights" in data else {}),
        "G": genes or gene_digest(data),
        "labels": digest(*(np.array(labels.tolist(), str) for labels in names)),
    }


def fingerprint_like(
    fitted: dict[str, str], data: xr.Dataset, settings: Settings
) -> dict[str, str]:
    """Likewise, to compare with a fit's, whose missing calls may be filled from its own samples."""
    hashes = fingerprint(data, settings)
    return hashes if hashes["G"] == fitted.get("G") else fingerprint(reimputed(data), settings)


def _warn_of_doubts(cohort: Cohort, settings: Settings, prefix: str, is_refit: bool) -> None:
    coords = cohort.data.coords
    if "p_value" in coords and not (settings.method.spike or is_refit):
        warn(
            f"{prefix}The genes were screened, and {settings.method.name} cannot allow for that, so it may "
            "select effects in pure noise. A spike-and-slab (-SS) method can."
        )
    if settings.method.spike and "p_value" in coords and "genes_tried" not in coords:
        warn(
            f"{prefix}The genes were screened, but the data do not say out of how many, so inclusion "
            "probabilities will be too high. Screen again, or add the coordinate `genes_tried`."
        )
    if cohort.indices and not (settings.priors.hierarchy or is_refit):
        warn(
            f"{prefix}Only the hierarchical prior takes a gene's differences between trials as one thing. "
            f"Under this one, they can still pass for an interaction with {few(cohort.indices)}.",
            ModelWarning,
        )
    for index, category in coarser_categories(cohort.data).items():
        warn(
            f"{prefix}{index!r} has one value in each {category!r}, but competes only with a gene's "
            f"differences between finer trials. Add {category!r} to `env`, so that it must beat those too.",
            ModelWarning,
        )
    if settings.adjust and (unnamed := unnamed_trials(cohort.data)) and is_inbred(cohort):
        warn(
            f"{prefix}The lines are repeated at a few values of {few(unnamed)}. If each is a trial's, "
            "name the trial in `groups`, or list a trial's number in `categorical`. Otherwise every plot "
            "counts as evidence, and a gene that differs between trials at random can seem to interact.",
            ModelWarning,
        )
    if "amplification" in settings.adjust and (why := too_few_loci(cohort)):
        warn(f"{prefix}Amplification may take the place of a locus's own interaction: {why}.")


def _beside_trials(free: NDArray[np.bool_] | None, cohort: Cohort) -> NDArray[np.bool_] | None:
    """Let a gene whose slope in an index is refitted differ between the trials that were added, too."""
    if free is None or free.shape[1] == 1 + cohort.k:
        return free
    has_slope = free[:, 1:] @ is_index(cohort.data)[: -cohort.added]
    return np.column_stack([free, *[has_slope] * cohort.added])


@serial_blas()  # or the draws would depend on the scheduler
def prepare(
    data: xr.Dataset,
    settings: Settings,
    *,
    free: NDArray[np.bool_] | None = None,
    panels: dict[str, ScaledGenes] | None = None,
    prefix: str | None = "",
    hashes: dict[str, str] | None = None,
    of_genes: dict[str, Any] | None = None,
) -> Fit:
    """Check and rescale the data. `panels` keeps prepared genes for other fits to share.

    Warnings start with `prefix`, and there are none if it is None. `hashes` is the data's
    `fingerprint`, if the caller has it. `of_genes` keeps all that does not depend on the outcome, for
    other traits with just the same data, which are checked and imputed already.
    """
    data = as_data(data)
    check_memory(data, settings, free)
    data = computed_but_genes(data)
    check_fittable(data, "yEW" if of_genes else DATA)
    if prefix is not None:  # a fold may lack what the whole data have
        check_adjustable(data, settings)
    given, data = data, data if of_genes else reimputed(data)
    order = stratum_order(data, settings)
    data = data if order is None else data.isel(sample=order)
    settings = dataclasses.replace(settings, by_strata=int(order is not None))
    cohort, settings, choice = chosen(data, settings, of_genes)
    if "trials" not in settings.adjust:
        check_fixed_effects(data, trials=False)
    priors = settings.priors.resolved(settings.method, cohort.k + 1, normal=settings.errors.normal)
    settings = dataclasses.replace(settings, priors=priors)

    hashes = hashes or fingerprint(
        given, settings, cohort.for_genes("digest", lambda: gene_digest(given))
    )
    panels = cohort.for_genes("panels", dict) if panels is None else panels
    wanted: Any = np.ones(data.sizes["gene"], bool) if free is None else free.any(axis=1)
    dropped = (genes_tried(data) - int(wanted.sum())) * settings.method.spike
    cells = len(cohort.once(cells_to_add)) if "groups" in settings.adjust else 0
    settings = dataclasses.replace(settings, dropped=dropped, cells=cells)
    if prefix is not None:
        _warn_of_doubts(cohort, settings, prefix, free is not None)
    rows = [cohort.individual, *([] if order is None else [order])]
    key = f"genes-{hashes['G']}-{digest(wanted, *rows)}"
    if key not in panels:
        panels[key] = scale_genes(
            cohort, wanted, standardize=settings.standardize, neighbours=settings.method.spike
        )
    genes = panels[key]
    if prefix is not None and (constant := wanted & (genes.sd == 0)).any():
        share, named = f"{constant.sum():,} of {len(constant):,}", few(data.gene.values[constant])
        warn(f"{prefix}{share} genes are constant, and get beta = 0: {named}.")
    # Far outliers would steer the noise model, and pulling them in leaves quantiles as they are.
    steady = {"noise", "calibration"} <= set(settings.adjust)
    outcome = cohort.data.assign(y=cohort.data.y - cohort.far_excess) if steady else cohort.data
    kind, variance = trait_of(settings), priors.fixed_variance
    trait = scale_trait(outcome, kind, cohort.is_fixed, variance, standardize=settings.standardize)
    if kind.has_scale:  # a binary trait's default is no single number
        priors = dataclasses.replace(priors, fixed_variance=trait.fixed_variance)
        settings = dataclasses.replace(settings, priors=priors)
    adjusted = Adjusted(cohort, settings, (genes.mean, genes.sd))
    check_memory(cohort.data, settings, free, background=sum(term.size for term in adjusted.terms))
    by_level = settings.prior.by_level
    effects = Effects.of(cohort, trait, by_level=by_level, standardize=settings.standardize)
    problem = problem_of(settings, genes, trait, effects, adjusted, _beside_trials(free, cohort))
    return Fit(data, settings, free, genes, trait, effects, adjusted, choice, problem, key, hashes)

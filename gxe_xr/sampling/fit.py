"""Data and settings, checked and turned into what a chain runs on."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..adjustments.choice import check_adjustable, chosen
from ..chain.problem import Problem
from ..checks.before import checks_before
from ..checks.findings import Check
from ..data.checks import check_fittable
from ..data.genes import calls_of, computed_but_genes, gene_digest, reimputed
from ..data.groups import groupings
from ..errors import few, warn
from ..kernels import structs
from ..model import Settings
from ..schema import as_data
from ..system.encoding import digest
from ..system.holds import serial_blas
from ..system.memory import require_memory
from .adjusting import Adjusted
from .leads import find_leads
from .panel import ScaledGenes, scale_genes
from .trait import ScaledTrait, scale_trait

STRUCTURES = {"SG": structs.SPARSE_GROUP, "G": structs.GROUP, "L": structs.INDIVIDUAL}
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
    adjusted: Adjusted
    choice: str  # what "auto" chose, in words
    problem: Problem
    panel_key: str  # equal for fits that can share their genes
    fingerprint: dict[str, str]  # tells these data from others, part by part

    @cached_property
    def checks(self) -> list[Check]:
        """The checks that need no draws."""
        return checks_before(self.adjusted.cohort, self.settings)

    @property
    def effect_scale(self) -> NDArray[np.float64]:
        """What (1, E) was divided by."""
        return np.concatenate([[1.0], self.trait.scale[: self.data.sizes["env"]]])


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
    working = genes + 24 * p * n_effects**2 + settings.chains * 72 * cells
    remedy = "Keep fewer draws (lower `draws`, raise `thin`), run fewer chains or screen the genes"
    require_memory(
        held + draws + working,
        f"{settings.method.name} with {settings.chains} chains of {settings.draws:,} draws of "
        f"{cells:,} effects",
        remedy + ("." if settings.method.spike else ", or use a spike-and-slab (-SS) method."),
    )
    return draws


def fingerprint(data: xr.Dataset, settings: Settings) -> dict[str, str]:
    """Hash each part of the data that the draws depend on."""
    names = [data[dim].values.astype(str) for dim in ("gene", "env", "covariate")]
    grouped = groupings(data) if {"groups", "kinship"} & set(settings.adjust) else {}
    return {
        **{f"groups of {k}": digest(np.array(v.tolist(), str)) for k, v in grouped.items()},
        **{name: digest(data[name].values.astype(float)) for name in ("y", "E", "W")},
        **{k: digest(data[k].values.astype(np.int8)) for k in ("event", "censored") if k in data},
        "G": gene_digest(data),
        "labels": digest(*(np.array(labels.tolist(), str) for labels in names)),
    }


def _model(settings: Settings, adjusted: Adjusted) -> structs.Model:
    method, priors, normal = settings.method, settings.priors, settings.errors.normal
    assert priors.shrinkage and priors.effect_inclusion
    product = "s2" in method.hyperparameters
    return structs.Model(
        int(method.spike), STRUCTURES[method.structure], int(normal and not product),
        int(normal and adjusted.noise is None), priors.fixed_variance, priors.noise, priors.shrinkage,
        priors.gene_inclusion, priors.effect_inclusion, int(product and priors.slab_eta == "em"),
        settings.warmup, settings.thin,
    )  # fmt: skip


def _problem(
    settings: Settings, genes: ScaledGenes, trait: ScaledTrait, adjusted: Adjusted, free: Any
) -> Problem:
    model, design, errors = _model(settings, adjusted), trait.design, settings.errors
    design = design._replace(reference=np.pad(adjusted.weight, (0, len(design.y) - design.n)))
    if model.spike or model.equal_weights:
        cross, grams = genes.moments(adjusted.cohort, design)
        design = design._replace(grams=grams)
    typical_y = trait.y_spread / trait.y_scale
    column_size = np.sqrt((design.fixed**2).sum(axis=1) / design.n)
    gene_size = (genes.sd / genes.scale)[genes.columns]
    typical_beta = typical_y / np.outer(gene_size, column_size[: len(design.z)])
    if free is not None:
        typical_beta *= free[genes.columns]
    extras, arrays = adjusted.for_kernels(design, trait.y_scale, typical_y)
    if not errors.binary and len(censored := np.flatnonzero(trait.side)):
        extras["y"], arrays["limits"] = design.y, (censored.astype(np.int64), design.y[censored])
    if model.spike:
        arrays |= find_leads(adjusted, genes, design, cross)
    return Problem(
        model,
        design,
        errors.kernel,
        settings.quantile,
        1.0 if settings.priors.slab_eta == "em" else float(settings.priors.slab_eta),
        settings.seed,
        typical_fixed=typical_y / column_size,
        typical_beta=typical_beta,
        typical_precision=typical_y**-errors.power,
        side=trait.side,
        extras=extras | {"own": np.array(errors.start(design.n, settings.quantile))},
        **arrays,
    )


@serial_blas()  # or the draws would depend on the scheduler
def prepare(
    data: xr.Dataset,
    settings: Settings,
    *,
    free: NDArray[np.bool_] | None = None,
    panels: dict[str, ScaledGenes] | None = None,
    prefix: str | None = "",
    hashes: dict[str, str] | None = None,
) -> Fit:
    """Check and rescale the data. `panels` keeps prepared genes for other fits to share.

    Warnings start with `prefix`, and there are none if it is None. `hashes` is the data's
    `fingerprint`, if the caller has it.
    """
    data = as_data(data)
    check_memory(data, settings, free)
    data = computed_but_genes(data)
    check_fittable(data)
    if prefix is not None:  # a fold may lack what the whole data have
        check_adjustable(data, settings)
    given, data = data, reimputed(data)
    cohort, settings, choice = chosen(data, settings)
    priors = settings.priors.resolved(settings.method, cohort.k + 1, normal=settings.errors.normal)
    settings = dataclasses.replace(settings, priors=priors)

    hashes, panels = hashes or fingerprint(given, settings), {} if panels is None else panels
    wanted: Any = np.ones(data.sizes["gene"], bool) if free is None else free.any(axis=1)
    key = f"genes-{hashes['G']}-{digest(wanted, cohort.individual)}"
    if key not in panels:
        panels[key] = scale_genes(
            cohort,
            wanted,
            standardize=settings.standardize,
            neighbours=settings.method.spike,
        )
    genes = panels[key]
    if prefix is not None and (constant := wanted & (genes.sd == 0)).any():
        warn(
            f"{prefix}{constant.sum():,} of {len(constant):,} genes are constant, and get beta = 0: "
            f"{few(data.gene.values[constant])}."
        )
    # Far outliers would steer the noise model, and pulling them in leaves quantiles as they are.
    steady = {"noise", "calibration"} <= set(settings.adjust)
    outcome = cohort.data.assign(y=cohort.data.y - cohort.far_excess) if steady else cohort.data
    trait = scale_trait(outcome, standardize=settings.standardize, binary=settings.errors.binary)
    adjusted = Adjusted.of(cohort, settings.adjust, (genes.mean, genes.sd))
    check_memory(data, settings, free, background=sum(term.size for term in adjusted.terms))
    problem = _problem(settings, genes, trait, adjusted, free)
    return Fit(data, settings, free, genes, trait, adjusted, choice, problem, key, hashes)

"""Data and a request, checked and turned into what a chain runs on."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..checks.before import checks_before
from ..data.columns import LEAST_SPARSE, are_sparse
from ..data.genotypes.matrix import calls_of, computed_but_genes, gene_digest, reimputed
from ..data.groups import groupings
from ..data.requirements import check_fittable
from ..kernels import structs
from ..model import Request, Settings
from ..model.adjustments import EVERY
from ..model.adjustments.interface import Check
from ..model.choosing import check_adjustable
from ..model.resolving import Resolved, resolve
from ..model.terms import Terms
from ..schema import DATA, as_data
from ..system.encoding import digest
from ..system.holds import serial_blas
from ..system.memory import require_memory
from .chain.problem import Panel, Problem
from .gene_layout import panel_of
from .layout import problem_of
from .rare_layout import RareLayout, rare_layout

# A kept value is held in a block, in the posterior, and in the copies that summaries make.
BYTES_PER_VALUE = 48
# What a spike-and-slab draw is assumed to hold, before there is one to look at.
ASSUMED_EFFECTS = 500


@dataclass(frozen=True)
class Fit(Resolved):
    """One data set, ready to sample."""

    data: xr.Dataset  # as the user gave them, in the cohort's order
    request: Request
    settings: Settings
    free: NDArray[np.bool_] | None  # (gene, effect): the cells of a refit
    panel: Panel
    panel_key: str  # equal for fits that can share their genes
    problem: Problem
    rare: RareLayout
    fingerprint: dict[str, str]  # tells these data from others, part by part

    @cached_property
    def checks(self) -> list[Check]:
        """The checks that need no draws."""
        return checks_before(self.cohort, self.model)


def check_memory(
    data: xr.Dataset,
    request: Request,
    settings: Settings,
    free: Any = None,
    held: float = 0,
    background: int = 0,
) -> float:
    """Refuse a run that would not fit beside `held` bytes, and return the bytes of its draws."""
    n, p, n_effects = data.sizes["sample"], data.sizes["gene"], data.sizes["env"] + 1
    cells = p * n_effects if free is None else int(free.sum())
    per_draw = min(cells, ASSUMED_EFFECTS) if request.method.spike else cells
    per_draw += n_effects + data.sizes["covariate"] + structs.N_HYPER + background // 2
    draws = BYTES_PER_VALUE * per_draw * settings.chains * settings.draws
    genes = n * p * min(data.G.dtype.itemsize, 8) if calls_of(data.G.data) is None else 0
    # Sparse columns, such as a wide factor's levels, have few products with each other.
    sparse = int(are_sparse(data.E.values).sum())
    width = (
        n_effects if sparse < LEAST_SPARSE else min(n_effects - sparse + LEAST_SPARSE, n_effects)
    )
    working = genes + 24 * p * n_effects * width + settings.chains * 72 * cells
    remedy = "Keep fewer draws (lower `draws`, raise `thin`), run fewer chains or screen the genes"
    require_memory(
        held + draws + working,
        f"{request.method.name} with {settings.chains} chains of {settings.draws:,} draws of "
        f"{cells:,} effects",
        remedy + ("." if request.method.spike else ", or use a spike-and-slab (-SS) method."),
    )
    return draws


def fingerprint(data: xr.Dataset, request: Request, genes: str = "") -> dict[str, str]:
    """Hash each part of the data that the draws depend on. `genes` is G's hash, if it is known."""
    names = [data[dim].values.astype(str) for dim in ("gene", "env", "covariate")]
    uses_groups = any(EVERY[k].stands_in or k == "trials" for k in request.adjust)
    grouped = groupings(data) if uses_groups else {}
    return {
        **{f"groups of {k}": digest(np.array(v.tolist(), str)) for k, v in grouped.items()},
        **{name: digest(data[name].values.astype(float)) for name in ("y", "E", "W")},
        **{k: digest(data[k].values.astype(np.int8)) for k in ("event", "censored") if k in data},
        **({"weights": digest(data["weights"].values.astype(float))} if "weights" in data else {}),
        "G": genes or gene_digest(data),
        "labels": digest(*(np.array(labels.tolist(), str) for labels in names)),
    }


def fingerprint_like(fitted: dict[str, str], data: xr.Dataset, request: Request) -> dict[str, str]:
    """Likewise, to compare with a fit's, whose missing calls may be filled from its own samples."""
    hashes = fingerprint(data, request)
    return hashes if hashes["G"] == fitted.get("G") else fingerprint(reimputed(data), request)


@serial_blas()  # or the draws would depend on the scheduler
def prepare(
    data: xr.Dataset,
    request: Request,
    settings: Settings,
    *,
    free: xr.DataArray | None = None,
    panels: dict[str, Panel] | None = None,
    is_part: bool = False,
    hashes: dict[str, str] | None = None,
    of_genes: dict[str, Any] | None = None,
) -> Fit:
    """Check the data, resolve the model, and lay both out for the kernels.

    `free` marks the genes, or their effects, that a refit has. `panels` keeps prepared genes for other
    fits to share. A fold `is_part` of the data, and may lack what an adjustment needs. `hashes` is the
    data's `fingerprint`, if the caller has it. `of_genes` keeps all that does not depend on the outcome,
    for other traits with just the same data, which are checked and imputed already.
    """
    data = as_data(data)
    check_memory(data, request, settings, free)
    data = computed_but_genes(data)
    check_fittable(data, "yEW" if of_genes else DATA)
    if not is_part:
        check_adjustable(data, request)
    given, data = data, data if of_genes else reimputed(data)
    p = data.sizes["gene"]
    wanted: Any = np.ones(p, bool) if free is None else free.values.reshape(p, -1).any(axis=1)
    resolved = resolve(data, request, wanted, of_genes)
    model, cohort = resolved.model, resolved.cohort
    background = sum(term.size for term in resolved.adjusted.random_terms)
    check_memory(cohort.data, model, settings, free, background=background)
    hashes = hashes or fingerprint(
        given, model, cohort.for_genes("digest", lambda: gene_digest(given))
    )
    panels = cohort.for_genes("panels", dict) if panels is None else panels
    rows = [cohort.individual, *([] if cohort.order is None else [cohort.order])]
    if (key := f"genes-{hashes['G']}-{digest(wanted, *rows)}") not in panels:
        panels[key] = panel_of(cohort, resolved.genes, neighbours=model.method.spike)
    cells = None if free is None else _cells(free, resolved.terms)
    rare = rare_layout(resolved, cells)
    problem = problem_of(resolved, settings, panels[key].graph, rare, cells)
    return Fit(
        **vars(resolved), data=cohort.ordered(data), request=request, settings=settings, free=cells,
        panel=panels[key], panel_key=key, problem=problem, rare=rare, fingerprint=hashes,
    )  # fmt: skip


def _cells(free: xr.DataArray, terms: Terms) -> NDArray[np.bool_]:
    if "effect" not in free.dims:
        return np.outer(free.values, np.ones(len(terms.effects), bool))
    return free.reindex(effect=terms.effects, fill_value=False).values

"""From a request and the data to the model. Nothing after this asks what kind of data they are."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import xarray as xr

from ..data.genotypes.passes import Genotypes
from ..data.requirements import check_fixed_effects
from ..data.screening.marginal import genes_tried
from ..data.weights import weights_of
from .adjusted import Adjusted
from .adjustments import EVERY
from .adjustments.calls import fill_genes, worth_filling
from .adjustments.groups import cells_to_add
from .adjustments.spline import KNOTS
from .candidates import Scan, with_candidates
from .choosing import chosen
from .cohort import Cohort
from .effects import Effects
from .model import Model
from .request import Request
from .slabs import standard_errors
from .terms import Terms
from .trait_scale import ScaledTrait, scale_trait


@dataclass(frozen=True)
class Resolved:
    """A model, and the data as it sees them."""

    model: Model
    choice: str  # what "auto" chose, in words
    cohort: Cohort
    terms: Terms
    genes: Genotypes  # those that can have an effect, on the priors' scale
    trait: ScaledTrait
    effects: Effects
    adjusted: Adjusted
    fills: dict[str, xr.Variable]  # the coordinates by which new samples' calls are filled
    likely: set[tuple[str, str]]  # the (rare term, gene) with which the chains start


def _scaled_trait(cohort: Cohort, request: Request) -> ScaledTrait:
    # Far outliers would steer the noise model, and pulling them in leaves quantiles as they are.
    steady = {"noise", "calibration"} <= set(request.adjust)
    data = cohort.data.assign(y=cohort.data.y - cohort.far_excess) if steady else cohort.data
    variance, standardize = request.priors.fixed_variance, request.standardize
    return scale_trait(data, request.trait, cohort.is_fixed, variance, standardize=standardize)


def _with_numbers(request: Request, cohort: Cohort, trait: ScaledTrait, genes: int) -> Model:
    """Fill in the numbers that follow from the choices and the data, for a fit of so many genes."""
    priors = request.priors.resolved(request.method, cohort.k + 1, normal=request.errors.normal)
    if request.trait.has_scale:  # a binary trait's default is no single number
        priors = replace(priors, fixed_variance=trait.fixed_variance)
    weights = weights_of(cohort.data)
    return Model(
        **vars(replace(request, priors=priors)),
        knots=KNOTS * ("curvature" in request.adjust),
        dropped=(genes_tried(cohort.data) - genes) * request.method.spike,
        cells=len(cohort.once(cells_to_add)) if "groups" in request.adjust else 0,
        mean_weight=0 if weights is None else float(weights.mean()),
    )


def _searched(
    model: Model, adjusted: Adjusted, genes: Genotypes, trait: ScaledTrait
) -> tuple[Model, Genotypes, dict[str, xr.Variable], set[tuple[str, str]]]:
    """Fill the missing calls of the genes that matter, and find those that may have a rare term."""
    cohort, terms, likely = adjusted.cohort, list(model.terms), set[tuple[str, str]]()
    labels, scan = cohort.data.indexes["gene"].astype(str), cache(lambda: Scan(adjusted, genes))
    places = genes.columns[labels[genes.columns].isin(model.filled or ())]
    if model.filled is None and "calls" in model.adjust and len(genes):
        places = worth_filling(cohort, genes.columns[scan().that_matter()])
    shifts, fills = fill_genes(cohort, places)
    is_settled = any(term.odds is not None for term in terms)
    offered = [] if is_settled else [t for k in model.adjust for t in EVERY[k].rare_terms(cohort)]
    if offered and model.method.spike and len(genes):
        scan().genes = replace(genes, shifts=shifts)
        # A log odds is known as well as the mean of an outcome whose sd is one over y's.
        unit = (
            trait.y_scale
            if model.trait.has_scale
            else scan().noise ** 0.5 * cohort.data.y.values.std()
        )
        found, likely = with_candidates(scan(), offered, len(genes) + model.dropped, unit)
        terms += found
    # Dominance must know every missing call.
    squared = labels[genes.columns].isin(
        [k for term in terms if term.is_squared for k in term.odds or ()]
    )
    if len(
        more := worth_filling(cohort, np.setdiff1d(genes.columns[squared], places), is_needed=True)
    ):
        shifts, fills = fill_genes(cohort, places := np.union1d(places, more))
    model = replace(model, terms=tuple(terms), filled=tuple(labels[places]))
    return model, replace(genes, shifts=shifts), fills, likely


def resolve(
    data: xr.Dataset, request: Request, wanted: Any, of_genes: dict[str, Any] | None = None
) -> Resolved:
    """Resolve the model of checked data, in which only the `wanted` genes can have an effect."""
    cohort, request, choice = chosen(data, request, of_genes)
    if "trials" not in request.adjust:
        check_fixed_effects(data, trials=False)
    trait = _scaled_trait(cohort, request)
    model = _with_numbers(request, cohort, trait, int(wanted.sum()))
    adjusted = Adjusted(cohort, model)
    genes = cohort.genotypes.take(wanted & (cohort.genotypes.sd > 0))
    model, genes, fills, likely = _searched(model, adjusted, genes, trait)
    genes = genes if model.standardize else replace(genes, scale=np.ones(len(genes)))
    common = [term for term in model.terms if term.odds is None]
    terms, by_level = Terms.of(cohort.data, common), model.prior.by_level
    effects = Effects.of(terms, cohort, trait, by_level=by_level, standardize=model.standardize)
    if model.prior.least_scale and not model.slabs:
        errors = standard_errors(model, genes, effects, adjusted, trait.typical_y)
        slabs = (model.prior.least_scale * errors[effects.first]).tolist()
        model = replace(model, slabs=dict(zip(terms.labels.tolist(), slabs, strict=True)))
    terms = Terms.of(cohort.data, model.terms).with_slabs(model.slabs)
    return Resolved(model, choice, cohort, terms, genes, trait, effects, adjusted, fills, likely)

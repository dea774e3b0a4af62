"""Held-out prediction error of the whole analysis."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..adjustments.choice import check_adjustable, chosen
from ..arrays import Floats
from ..data.checks import check_fittable, dependent_columns
from ..data.genotypes.matrix import computed_but_genes
from ..data.screening import check_screening, screen_quietly
from ..data.traits import trait_of
from ..data.traits.binary import is_two_valued, warn_of_two_values
from ..errors import PartialFailureError, whole_number
from ..evaluation import predict
from ..execution import Job, Progress, reporting, resolve_scheduler, run_jobs
from ..execution.schedulers import running_blocks
from ..model import Method, Settings, derived_seed, resolve_seed
from ..sampling.fit import prepare
from ..sampling.runs import sample_here
from ..schema import as_data, with_model
from ..selection import select
from .axes import method_axis

BASELINE = "baseline"


class _Task(NamedTuple):
    held_out: NDArray[np.bool_]
    settings: Settings
    is_baseline: bool
    screening: tuple[float, int | None] | None
    refit: bool
    leads: bool


def _training_set(data: xr.Dataset, held_out: NDArray[np.bool_]) -> xr.Dataset:
    """Take a fold's training samples, with the fixed effects that they can estimate."""
    train = data.isel(sample=~held_out)
    # A rare category may be absent. Its samples are then predicted as if in the reference level.
    k = train.sizes["env"]
    lost = np.array(list(dependent_columns(np.hstack([train.E.values, train.W.values]))), int)
    return train.drop_isel(env=lost[lost < k], covariate=lost[lost >= k] - k)


def _predict_fold(
    data: xr.Dataset, _carry: None, task: _Task, cancelled: Callable[[], bool]
) -> tuple[None, tuple[Floats, int]]:
    train, settings = _training_set(data, task.held_out), task.settings
    free = None
    if task.is_baseline:
        train = train.isel(gene=[])
    elif task.screening and not settings.adjust:
        train = screen_quietly(train, *task.screening)
    elif task.screening:  # kinship needs the genes that screening drops
        kept = screen_quietly(train, *task.screening, robust=True).gene
        free = np.outer(train.gene.isin(kept), np.ones(train.sizes["env"] + 1, bool))
    fit = prepare(train, settings, free=free, prefix=None)
    leads = task.leads and settings.method.spike
    post = sample_here(fit, cancelled, linkage=leads)
    selected = select(post, leads=leads).values
    if task.refit and not task.is_baseline:
        method = Method("RBL" if settings.method.robust else "BL")
        priors = dataclasses.replace(settings.priors, hierarchy=False)
        lasso = dataclasses.replace(fit.settings, method=method, priors=priors, dropped=0)
        post = sample_here(prepare(train, lasso, free=selected, prefix=None), cancelled)
    test = data.isel(sample=task.held_out).sel(
        env=train.env.values, covariate=train.covariate.values
    )
    return None, (predict(post, test).values, int(selected.sum()))


def _assign_folds(data: xr.Dataset, folds: int, seed: int, marked: Any) -> NDArray[np.intp]:
    """Deal samples into folds at random, with an individual's rows together and the `marked` level."""
    ids = data.subject.values if "subject" in data.coords else np.arange(data.sizes["sample"])
    groups, member = np.unique(ids, return_inverse=True)
    if whole_number("folds", folds, 2) > len(groups):
        raise ValueError(
            f"`folds` is {folds}, but there are only {len(groups)} individuals. Lower it."
        )
    order = np.random.default_rng(seed).permutation(len(groups))
    if marked is not None:
        order = np.argsort(np.lexsort((order, np.bincount(member, marked) / np.bincount(member))))
    return (order % folds)[member]


def cross_validate(
    data: xr.Dataset,
    methods: str | Sequence[str] = ("RBSG-SS", "RBL-SS", "BSG-SS", "BL-SS"),
    *,
    folds: int = 5,
    p_value: float | None = 0.001,
    top: int | None = None,
    refit: bool = True,
    leads: bool = False,
    chains: int = 1,
    seed: int | None = None,
    scheduler: Any = None,
    progress: Progress = True,
    **options: Any,
) -> xr.Dataset:
    """Compare methods by held-out error, with screening, selection and refitting inside each fold.

    Parameters
    ----------
    data
        Data that have not been screened. Rows of one individual stay in one fold.
    methods
        The methods. ``"baseline"`` is added: the fixed effects alone, with the robust likelihood if any
        of the methods is robust, and with the adjustments that need no genes.
    folds
        The number of folds, which are the same for all methods. Each has its share of cases or events.
    p_value, top
        As in `screen`, which is robust if there is an `adjust`. With both ``None``, all genes are fitted.
    refit
        Predict from a refit of the selected effects, and not from the selecting fit.
    leads
        As in `select`, for the spike-and-slab methods: keep the effects that linkage has diluted.
    chains, seed, scheduler, progress
        As in `sample`.
    **options
        `draws`, `warmup`, `thin`, `quantile`, `priors`, `standardize`, `likelihood` and `adjust`, as
        in `sample`.

    Returns
    -------
    xarray.Dataset
        ``pmad``, ``pmse`` and the number of effects ``selected``, over ``(method, fold)``, with
        ``log_loss`` and ``auc`` in place of the first two for a logistic model, and ``concordance`` for
        survival; and ``predicted(method, sample)``, with each sample's fold in ``sample_fold``. Choose a
        method with ``sel(model="RBSG-SS")``. ``sel(method=...)`` is xarray's own keyword, and silently
        keeps them all.

    Raises
    ------
    PartialFailureError
        If some fits failed. Its ``results`` has NaN in their place.
    """
    with running_blocks(scheduler, progress):
        data = computed_but_genes(as_data(data))
    names, seed = method_axis(methods), resolve_seed(seed)
    check_fittable(data)
    screening = (
        None if p_value is None and top is None else (1.0 if p_value is None else p_value, top)
    )
    if screening:
        check_screening(*screening)
    check_adjustable(data, first := Settings.checked(names[0], **options))
    trait = trait_of(chosen(data.isel(gene=[]), first)[1])
    if is_two_valued(data) and not trait.kind:
        warn_of_two_values(data)
    fitted = dict(zip(names, names, strict=True))
    fitted[BASELINE] = "RBL" if any(Method(name).robust for name in names) else "BL"
    fold_of = _assign_folds(data, folds, seed, trait.strata(data))
    scheduler = resolve_scheduler(scheduler)

    jobs, plain = {}, dataclasses.replace(first.priors, hierarchy=False)
    for fold in range(folds):
        for name, method in fitted.items():
            own: dict[str, Any] = options | {"priors": plain} if name == BASELINE else options
            settings = Settings.checked(method, chains=chains, seed=derived_seed(seed, fold), **own)
            settings = dataclasses.replace(settings, trait=trait.settled or None)
            task = _Task(fold_of == fold, settings, name == BASELINE, screening, refit, leads)
            jobs[name, fold] = Job(_predict_fold, ("data",), [task])
    predicted = np.full((len(fitted), len(fold_of)), np.nan)
    selected = np.full((len(fitted), folds), np.nan)
    with reporting(progress, "Cross-validation", 0, len(jobs), "fits") as report:

        def receive(job: tuple[str, int], _carry: None, output: tuple[Any, int]) -> None:
            row, fold = list(fitted).index(job[0]), job[1]
            predicted[row, fold_of == fold], selected[row, fold] = output
            report(1)

        errors = run_jobs(scheduler, jobs, {"data": data}, receive)

    y = trait.scored(data)

    def per_fold(score: Callable[[Any, Any], float]) -> list[list[float]]:
        masks = [fold_of == fold for fold in range(folds)]
        return [
            [np.nan if np.isnan(row[m]).any() else score(y[m], row[m]) for m in masks]
            for row in predicted
        ]

    dims = ("method", "fold")
    scores: dict[str, Any] = {score.__name__: (dims, per_fold(score)) for score in trait.metrics}
    scores |= {"selected": (dims, selected), "predicted": (("method", "sample"), predicted)}
    coords = {"method": list(fitted), "fold": range(folds), "sample": data["sample"].values}
    result = xr.Dataset(scores, coords, {"seed": str(seed), "baseline_method": fitted[BASELINE]})
    result = result.assign_coords(sample_fold=("sample", fold_of))
    result = with_model(result)
    if errors:
        raise PartialFailureError(result, errors) from next(iter(errors.values()))
    return result

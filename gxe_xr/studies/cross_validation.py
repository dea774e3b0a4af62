"""Held-out prediction error of the whole analysis."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ..arrays import Floats
from ..data.factors import VARIABLE_OF, columns_of
from ..data.genotypes.matrix import computed_but_genes
from ..data.requirements import check_fittable, check_fixed_effects, inestimable
from ..data.screening.marginal import check_screening, screen_quietly
from ..data.traits.binary import is_two_valued, warn_of_two_values
from ..data.traits.continuous import pmad
from ..data.trial_design import finest_environments, labels_of_plots, values_of
from ..errors import PartialFailureError
from ..evaluation.prediction import point_prediction
from ..evaluation.predictors import Predictors
from ..execution import Job, Progress, reporting, resolve_scheduler, run_jobs
from ..execution.schedulers import running_blocks
from ..model import Method, Request, Settings, checked_call, derived_seed, resolve_seed
from ..model.choosing import check_adjustable, chosen
from ..sampling.completion import sample_here
from ..sampling.fit import prepare
from ..schema import as_data
from ..selection import count_selected, select
from .axes import method_axis
from .folds import Folds, assign_folds

BASELINE = "baseline"


class _Task(NamedTuple):
    folds: Folds
    fold: int
    request: Request
    settings: Settings
    is_baseline: bool
    screening: tuple[float, int | None, bool | None] | None
    refit: bool
    leads: bool | None
    estimate: Literal["median", "mean"]


def _training_set(data: xr.Dataset, learnt: NDArray[np.bool_], request: Request) -> xr.Dataset:
    """Take a fold's training samples, with the fixed effects that they can estimate."""
    train = data.isel(sample=learnt)
    # A rare category may be absent. Its samples are then predicted as if in the reference level.
    while len(lost := np.array(list(inestimable(train, trials=request.may_have_trials)), int)):
        k = train.sizes["env"]
        train = train.drop_isel(env=lost[lost < k], covariate=lost[lost >= k] - k)
    return train


def _test_set(data: xr.Dataset, train: xr.Dataset, task: _Task) -> xr.Dataset:
    """Keep the training set's columns. With `leave_out`, a new level is the mean of the known ones."""
    learnt, held_out = task.folds.masks(task.fold)
    test = data.isel(sample=held_out).sel(env=train.env.values, covariate=train.covariate.values)
    for dim, name in VARIABLE_OF.items() if task.folds.by_level else ():
        levels, values = values_of(data, dim), test[name].values.astype(float)
        for i, column in enumerate(columns_of(train, dim)):
            own = levels[column.factor]
            is_new = ~np.isin(own[held_out], own[learnt]) & bool(column.level)
            values[is_new, i] = train[name].values[:, i].mean()
        test = test.assign({name: test[name].copy(data=values)})
    return test


def _predict_fold(
    data: xr.Dataset, _carry: None, task: _Task, cancelled: Callable[[], bool]
) -> tuple[None, tuple[Floats, int]]:
    request, settings, free = task.request, task.settings, None
    train = _training_set(data, task.folds.masks(task.fold)[0], request)
    if task.is_baseline:
        train = train.isel(gene=[])
    elif task.screening and not request.adjust:
        train = screen_quietly(train, *task.screening)
    elif task.screening:  # kinship needs the genes that screening drops
        free = train.gene.isin(screen_quietly(train, *task.screening).gene)
    fit = prepare(train, request, settings, free=free, is_part=True)
    leads = task.leads is not False and request.method.spike
    post = sample_here(fit, cancelled, linkage=leads)
    selected = select(post, leads=leads)
    if task.refit and not task.is_baseline:
        method = Method("RBL" if request.method.robust else "BL")
        priors = dataclasses.replace(request.priors, hierarchy=False)
        lasso = dataclasses.replace(fit.model.request, method=method, priors=priors, slabs={})
        post = sample_here(prepare(train, lasso, settings, free=selected, is_part=True), cancelled)
    test = _test_set(data, train, task)
    return None, (
        point_prediction(Predictors.matched(post, test), task.estimate),
        count_selected(selected),
    )


def _correlation(y: Floats, predicted: Floats, where: Any) -> float:
    """Return the mean over environments of the correlation within each, where there is one."""
    groups = pd.DataFrame({"y": y, "predicted": predicted}).groupby(where)
    varied = (own for _, own in groups if len(own) > 2 and (own.nunique() > 1).all())
    return float(pd.Series([own.y.corr(own.predicted) for own in varied], dtype=float).mean())


def cross_validate(
    data: xr.Dataset,
    methods: str | Sequence[str] = "RBSG-SS",
    *,
    folds: int | None = None,
    leave_out: str | Sequence[str] | None = None,
    p_value: float | None = None,
    top: int | None = None,
    robust: bool | None = None,
    refit: bool = False,
    leads: bool | None = None,
    estimate: Literal["median", "mean"] = "mean",
    chains: int = 1,
    seed: int | None = None,
    scheduler: Any = None,
    progress: Progress = True,
    **options: Any,
) -> xr.Dataset:
    """Measure held-out error, with any screening, selection and refitting inside each fold.

    The paper's pipeline is ``adjust=None, p_value=0.001, robust=False, refit=True, leads=False,
    estimate="median"``.

    Parameters
    ----------
    data
        Data that have not been screened.
    methods
        The methods. ``"baseline"`` is added: the fixed effects alone, with the robust likelihood if any
        of the methods is robust, and with the adjustments that need no genes.
    folds
        The number of random folds, by default 5. They are the same for all methods, and each has its share
        of cases or events.
    leave_out
        What is new in the predicted samples. By default individuals are, with all their rows. ``"cells"``
        holds out some environments of each individual. A factor or grouping, such as the trial or the
        family, has its levels held out in turn, or dealt into `folds` if that is given. So has a list of
        them, such as a site and a year, for its combinations.
        ``["subject", "trial"]`` predicts new individuals in each level in turn, and learns from neither.
    p_value, top, robust
        As in `screen`. With neither of the first two, all genes are fitted.
    refit
        Predict from a refit of the selected effects, and not from the selecting fit.
    leads
        As in `select`.
    estimate
        As in `predict`.
    chains, seed, scheduler, progress
        As in `sample`.
    **options
        `draws`, `warmup`, `thin`, `quantile`, `priors`, `standardize`, `likelihood` and `adjust`, as
        in `sample`.

    Returns
    -------
    xarray.Dataset
        ``pmad``, ``pmse`` and the number of effects ``selected``, over ``(model, fold)``, with
        ``log_loss`` and ``auc`` in place of the first two for a logistic model, and ``concordance`` for
        survival; and ``predicted(model, sample)``, with each sample's fold in ``sample_fold``. A
        trial, or `leave_out`, adds the mean ``correlation`` of predicted and observed
        within environments. Levels that are held out in turn are named in ``left_out(fold)``.

    Raises
    ------
    PartialFailureError
        If some fits failed. Its ``results`` has NaN in their place.
    """
    with running_blocks(scheduler, progress):
        data = computed_but_genes(as_data(data))
    names, seed = method_axis(methods), resolve_seed(seed)
    check_fittable(data)
    if estimate not in ("median", "mean"):
        raise ValueError(f"`estimate` must be 'median' or 'mean', not {estimate!r}.")
    screening = (
        None
        if p_value is None and top is None
        else (1.0 if p_value is None else p_value, top, robust)
    )
    if screening:
        check_screening(*screening[:2])
    check_adjustable(data, first := checked_call(names[0], **options)[0])
    settled = chosen(data.isel(gene=[]), first)[1]
    check_fixed_effects(data, trials="trials" in settled.adjust)
    trait = settled.trait
    if is_two_valued(data) and not trait.kind:
        warn_of_two_values(data)
    fitted = dict(zip(names, names, strict=True))
    fitted[BASELINE] = "RBL" if any(Method(name).robust for name in names) else "BL"
    split = assign_folds(data, leave_out, folds, seed, trait.strata(data))
    folds = int((fold_of := split.of_sample).max()) + 1
    scheduler = resolve_scheduler(scheduler)

    jobs, plain = {}, dataclasses.replace(first.priors, hierarchy=False)
    for fold in range(folds):
        for name, method in fitted.items():
            own: dict[str, Any] = options | {"priors": plain} if name == BASELINE else options
            request, settings = checked_call(
                method, chains=chains, seed=derived_seed(seed, fold), **own
            )
            request = dataclasses.replace(request, trait=trait)
            task = _Task(
                split, fold, request, settings, name == BASELINE, screening, refit, leads, estimate
            )
            jobs[name, fold] = Job(_predict_fold, ("data",), [task])
    predicted = np.full((len(fitted), len(fold_of)), np.nan)
    selected = np.full((len(fitted), folds), np.nan)
    with reporting(progress, "Cross-validation", 0, len(jobs), "fits") as report:

        def receive(job: tuple[str, int], _carry: None, output: tuple[Any, int]) -> None:
            row, fold = list(fitted).index(job[0]), job[1]
            predicted[row, fold_of == fold], selected[row, fold] = output
            report(1)

        errors = run_jobs(scheduler, jobs, {"data": data}, receive)

    y, where = trait.scored(data), finest_environments(data)

    def per_fold(score: Callable[..., float], *more: Any) -> list[list[float]]:
        masks = [fold_of == fold for fold in range(folds)]
        return [
            [
                np.nan if np.isnan(row[m]).any() else score(y[m], row[m], *(a[m] for a in more))
                for m in masks
            ]
            for row in predicted
        ]

    dims = ("model", "fold")
    scores: dict[str, Any] = {score.__name__: (dims, per_fold(score)) for score in trait.metrics}
    if pmad in trait.metrics and (leave_out or where is not None):
        within = np.zeros(len(fold_of)) if where is None else where
        scores["correlation"] = dims, per_fold(_correlation, within)
    scores |= {"selected": (dims, selected), "predicted": (("model", "sample"), predicted)}
    coords = {"model": list(fitted), "fold": range(folds), "sample": data["sample"].values}
    result = xr.Dataset(scores, coords, {"seed": str(seed), "baseline_method": fitted[BASELINE]})
    result = result.assign_coords(sample_fold=("sample", fold_of), **labels_of_plots(data))
    if split.level is not None:
        first_rows = np.unique(fold_of, return_index=True)[1]
        result = result.assign_coords(left_out=("fold", split.level[first_rows]))
    if errors:
        raise PartialFailureError(result, errors) from next(iter(errors.values()))
    return result

"""How much a model finds when the genotypes are given to the wrong individuals."""

import dataclasses
import json
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from ..data.genotypes.matrix import computed_but_genes, reimputed
from ..data.requirements import check_fittable
from ..errors import PartialFailureError, probability, whole_number
from ..execution import Job, Progress, reporting, resolve_scheduler, run_jobs
from ..execution.schedulers import running_blocks
from ..findings.linkage import credible_sets
from ..model import checked_call, derived_seed
from ..model.choosing import check_adjustable, chosen
from ..model.cohort import Cohort
from ..posterior.checking import terms_of
from ..sampling.completion import sample_here
from ..sampling.fit import prepare
from ..sampling.reviewing import announce
from ..schema import as_data
from ..selection import count_selected, select

FINDINGS = ("main", "interaction", "credible set")
BLIND = (
    "Shuffling cuts the genes loose from E, W and ancestry too, so it cannot detect confounding, "
    "curvature or a wrong scale. See check_model."
)


def shuffled(data: xr.Dataset, seed: int) -> xr.Dataset:
    """Give each individual the genes of another. Its rows stay together."""
    cohort = Cohort(data)
    rows = np.random.default_rng(seed).permutation(cohort.first_rows)[cohort.individual]
    names = [name for name in ("G", "imputed") if name in data]
    return data.assign({name: data[name].variable.isel(sample=rows) for name in names})


def _count(
    data: xr.Dataset, _carry: None, task: tuple[Any, ...], cancelled: Callable[[], bool]
) -> tuple[None, list[float]]:
    request, settings, shuffle_seed, fdr = task
    data = data if shuffle_seed is None else shuffled(data, shuffle_seed)
    post = sample_here(prepare(data, request, settings, is_part=True), cancelled, linkage=True)
    selected = select(post, fdr=fdr)
    main = int(selected.values[:, ~terms_of(post).interacts].sum())
    sets = len(credible_sets(post)) if request.method.spike else np.nan
    return None, [main, count_selected(selected) - main, sets]


def shuffle_test(
    data: xr.Dataset,
    method: str = "RBSG-SS",
    *,
    shuffles: int = 10,
    fdr: float | None = None,
    chains: int = 1,
    seed: int | None = None,
    scheduler: Any = None,
    progress: Progress = True,
    **options: Any,
) -> xr.Dataset:
    """Refit with the genes shuffled between individuals, and set the findings beside the real ones.

    Whatever a shuffled fit selects is false. That exposes unequal noise, repeated measures, ties and
    overconfident tails. It cannot expose what needs the genes to be tied to something else: relatives
    and strata, genes that correlate with E or W, or real main effects on the wrong scale.

    Parameters
    ----------
    data
        Data that have not been screened. The rows of one individual get the same genes.
    method
        One of `METHODS`.
    shuffles
        The number of shuffled fits.
    fdr
        As in `select`.
    chains, seed, scheduler, progress
        As in `sample`.
    **options
        `adjust`, `likelihood`, `draws`, `warmup`, `thin`, `quantile`, `priors` and `standardize`, as in
        `sample`. ``adjust="auto"`` chooses once, from the real data.

    Returns
    -------
    xarray.Dataset
        The numbers of main effects, interactions and credible sets: ``unshuffled(finding)`` and
        ``shuffled(shuffle, finding)``. ``p_value(finding)`` is the share of all the fits that find as
        many as the real one, and ``verdict`` says it in words.

    Raises
    ------
    PartialFailureError
        If some fits failed. Its ``results`` has NaN in their place.
    """
    with running_blocks(scheduler, progress):
        data = computed_but_genes(as_data(data))
    shuffles = whole_number("shuffles", shuffles, 1)
    request, settings = checked_call(method, chains=chains, seed=seed, **options)
    if fdr is not None:
        probability("fdr", fdr)
        request.method.require_spike("`fdr`")
    if "p_value" in data.coords:
        raise ValueError(
            "`data` were screened, so only the real genes were chosen for the trait, and shuffles "
            "would flatter them. Pass all the genes."
        )
    check_fittable(data)
    check_adjustable(data, request)
    scheduler = resolve_scheduler(scheduler)
    with running_blocks(scheduler, progress):
        request, choice = chosen(reimputed(data), request)[1:]
    announce(choice, progress)
    jobs = {0: Job(_count, ("data",), [(request, settings, None, fdr)])}
    for i in range(1, shuffles + 1):
        own = dataclasses.replace(settings, seed=derived_seed(settings.seed, 0, i))
        jobs[i] = Job(_count, ("data",), [(request, own, derived_seed(settings.seed, 1, i), fdr)])
    counts = np.full((shuffles + 1, len(FINDINGS)), np.nan)
    with reporting(progress, "Shuffle test", 0, len(jobs), "fits") as report:

        def receive(i: int, _carry: None, output: list[float]) -> None:
            counts[i] = output
            report(1)

        errors = run_jobs(scheduler, jobs, {"data": data}, receive)

    real, null = counts[0], counts[1:]
    verdict = (
        f"The real genes give {real[0]:.0f} main effects and {real[1]:.0f} interactions; shuffled "
        f"ones give {null[:, 0].mean():.1f} and {null[:, 1].mean():.1f} on average. {BLIND}"
    )
    known = np.isfinite(counts).all(axis=0)
    p_value = np.where(known, (counts >= real).mean(axis=0), np.nan)
    result = xr.Dataset(
        {"unshuffled": ("finding", real), "shuffled": (("shuffle", "finding"), null)},
        {"finding": list(FINDINGS), "shuffle": range(shuffles)},
        {"method": request.method.name, "seed": str(settings.seed)},
    ).assign(p_value=("finding", p_value), verdict=verdict)
    result.attrs["settings"] = json.dumps(request.beyond_paper)
    if errors:
        raise PartialFailureError(result, errors) from next(iter(errors.values()))
    return result

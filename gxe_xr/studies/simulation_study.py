"""The paper's simulation study."""

import dataclasses
import itertools
import json
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..errors import PartialFailureError, whole_number
from ..evaluation import pmad, pmse, predict, selection_accuracy
from ..execution import Job, Progress, reporting, resolve_scheduler, run_jobs
from ..model import METHODS, Adjust, Request, Settings, checked_call, derived_seed, resolve_seed
from ..model.settings import PAPERS_LENGTHS
from ..sampling.completion import describe_call, sample_here
from ..sampling.fit import prepare
from ..selection import select
from ..storage.checkpoint import open_checkpoint
from ..system.encoding import digest
from ..system.files import PathLike
from .axes import axis, method_axis
from .simulation import TRUE_EFFECTS, check_scenario, genotype_matrix, simulate

SCORES = {
    "tp": "true effects selected",
    "fp": "false effects selected",
    "pred": "prediction error: pmad for robust methods, pmse for Gaussian ones",
    "pmad": "mean absolute deviation on the test samples",
    "pmse": "mean squared error on the test samples",
}


class _Task(NamedTuple):
    example: int
    error: int
    replicate: int
    request: Request
    settings: Settings
    n: int
    p: int
    effects: int


def _score_replicate(
    genotypes: Any, _carry: None, task: _Task, cancelled: Callable[[], bool]
) -> tuple[None, list[float]]:
    key = (task.example, task.error, task.replicate)
    data = simulate(
        task.example, task.error, n=2 * task.n, p=task.p, effects=task.effects,
        seed=derived_seed(task.settings.seed, 0, *key),
        genotypes=genotypes if task.example == 4 else None,
    )  # fmt: skip
    train, test = data.isel(sample=slice(task.n)), data.isel(sample=slice(task.n, None))
    settings = dataclasses.replace(task.settings, seed=derived_seed(task.settings.seed, 1, *key))
    post = sample_here(prepare(train, task.request, settings, is_part=True), cancelled)
    accuracy = selection_accuracy(select(post, leads=False), data)
    predicted = predict(post, test, estimate="median")
    absolute, squared = pmad(test.y, predicted), pmse(test.y, predicted)
    own = absolute if task.request.method.robust else squared
    return None, [int(accuracy.tp), int(accuracy.fp), own, absolute, squared]


def simulation_study(
    examples: int | Sequence[int] = (1,),
    errors: int | Sequence[int] = (1, 2, 3, 4, 5),
    methods: str | Sequence[str] = METHODS,
    replicates: int = 100,
    *,
    n: int = 500,
    p: int = 100,
    effects: int = TRUE_EFFECTS,
    genotypes: Any = None,
    adjust: Adjust = None,
    chains: int = 1,
    seed: int | None = None,
    scheduler: Any = None,
    progress: Progress = True,
    checkpoint: PathLike | None = None,
    **options: Any,
) -> xr.Dataset:
    """Score methods on replicated simulations. All methods see the same data in a replicate.

    Each replicate fits `n` samples and predicts `n` more. Its result depends only on the seed and on
    its own example, error, method and number. As in the paper, single effects are selected, with no leads,
    and predictions are from posterior medians.

    Parameters
    ----------
    examples, errors
        The examples and error laws of `simulate`.
    methods
        The methods.
    replicates
        The data sets in each cell.
    n, p, effects, genotypes
        As in `simulate`. `genotypes` needs ``2 * n`` rows.
    adjust
        As in `sample`, but the default is the paper's model.
    chains, seed, scheduler, progress
        As in `sample`.
    checkpoint
        A file that keeps finished replicates. A later call reuses them, even if it asks for more
        examples, errors, methods or replicates.
    **options
        `draws`, `warmup`, `thin`, `quantile`, `priors`, `standardize` and `likelihood`, as in `sample`.
        The chains have the paper's length: a `warmup` of 7,500, and a `thin` of 5.

    Returns
    -------
    xarray.Dataset
        ``tp``, ``fp``, ``pmad``, ``pmse`` and ``pred`` over ``(example, error, model, replicate)``.
        As in the paper, ``pred`` is PMAD for robust methods and PMSE for Gaussian ones.

    Raises
    ------
    PartialFailureError
        If some fits failed. Its ``results`` has NaN in their place.
    """
    coords = {
        "example": axis("examples", examples),
        "error": axis("errors", errors),
        "model": method_axis(methods),
        "replicate": list(range(whole_number("replicates", replicates, 1))),
    }
    for example, error in itertools.product(coords["example"], coords["error"]):
        check_scenario(example, error, n, p, effects)
    genotypes = genotype_matrix(genotypes, 2 * n, p) if 4 in coords["example"] else None
    scheduler, resolved = resolve_scheduler(scheduler), resolve_seed(seed)
    scores = np.full((len(SCORES), *map(len, coords.values())), np.nan)

    with open_checkpoint(checkpoint) as store:
        resolved = store.seed(seed, resolved) if store else resolved
        calls = {
            m: checked_call(
                m, chains=chains, seed=resolved, adjust=adjust, **PAPERS_LENGTHS | options
            )
            for m in coords["model"]
        }
        shared = describe_call(*calls[coords["model"][0]])
        if options.get("priors") is None:  # then it follows from the method, which may change
            shared.pop("priors.hierarchy", None)
        shared |= {"n": int(n), "p": int(p), "effects": int(effects)}
        del shared["method"]
        call = {"function": "simulation_study", **shared, "request": shared}
        prefix = store.begin("call", call) if store else ""
        if store and genotypes is not None:
            store.begin("genotypes", {"data genotypes": digest(genotypes)})

        jobs, places = {}, {}
        for place in np.ndindex(scores.shape[1:]):
            example, error, method, replicate = (
                v[i] for v, i in zip(coords.values(), place, strict=True)
            )
            name = f"{prefix}example {example}, error {error}, {method}, replicate {replicate}"
            if store and (saved := store.restore(name)[1]):
                scores[:, *place] = json.loads(saved[0])
            else:
                task = _Task(int(example), int(error), replicate, *calls[method], n, p, effects)
                jobs[name], places[name] = Job(_score_replicate, ("genotypes",), [task]), place

        with reporting(
            progress, "Simulation study", scores[0].size - len(jobs), scores[0].size, "fits"
        ) as report:

            def receive(name: str, _carry: None, output: list[float]) -> None:
                scores[:, *places[name]] = output
                if store:
                    store.record(name, 1, b"", json.dumps(output).encode())
                report(1)

            failures = run_jobs(scheduler, jobs, {"genotypes": genotypes}, receive)

    variables = {
        name: (tuple(coords), values, {"long_name": meaning})
        for (name, meaning), values in zip(SCORES.items(), scores, strict=True)
    }
    result = xr.Dataset(variables, coords, {"seed": str(resolved), "settings": json.dumps(shared)})
    if failures:
        raise PartialFailureError(result, failures) from next(iter(failures.values()))
    return result

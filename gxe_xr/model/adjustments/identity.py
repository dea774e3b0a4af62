"""Whether an ID in new data is the individual that the fit knew by it. Lines are often numbered anew."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ...arrays import Floats
from ...data.groups import SUBJECT, subjects_of
from ...errors import few, warn
from ...schema import declare, labelled
from ...system.memory import evenly
from ..cohort import Cohort, NewSamples

MOST_GENES, SUMS = 200, 16
FAR = 0.25  # of the mean squared distance between two individuals

GROUP_GENES = "group_genes"

# It is by chain, so that a run can be joined to one of an earlier release.
declare(
    group_genes=(
        ("chain", "group", "gene_sum"),
        "for a subject's shift, some weighted sums of its genes",
    )
)


def _weights(labels: Any) -> tuple[NDArray[np.intp], Floats]:
    """Choose genes and their signs by name, so that the genes' order does not matter."""
    genes = evenly(np.argsort(np.asarray(labels, str), kind="stable"), MOST_GENES)
    # Stored posteriors rest on these, and a random generator's numbers may change between releases.
    phases = np.arange(len(genes) * SUMS) ** 2 * 0.6180339887498949 % 1
    return genes, np.where(phases < 0.5, -1.0, 1.0).reshape(len(genes), SUMS)


def recorded_genes(cohort: Cohort, post: xr.Dataset) -> dict[str, Any]:
    """Return a variable by which to know each subject again."""
    is_subject = np.asarray(post.coords.get("group_term", "")) == SUBJECT
    if not cohort.has_repeats or is_subject.sum() != len(cohort.first_rows):
        return {}
    genes, weights = _weights(cohort.data.gene.values)
    table = np.zeros((post.sizes["chain"], len(is_subject), SUMS), np.float32)
    table[:, is_subject] = np.einsum("ig,gs->is", cohort.calls(genes), weights)
    return labelled(group_genes=table)


def with_strangers_apart(post: xr.Dataset, new: NewSamples, fitted_genes: Any) -> NewSamples:
    """Rename the samples that have a fitted subject's ID and not its genes."""
    if (ids := subjects_of(new.data)) is None:
        return new
    own = post[GROUP_GENES].isel(group=post.group_term.values == SUBJECT).max("chain")
    place = pd.Index(own.group_level.values).get_indexer(ids)
    (genes, weights), known = _weights(fitted_genes), own.values.astype(float)
    centred = new.stored_genes(
        genes, slice(None)
    )  # 0 where a call is missing, which moves the sums too
    sums, far = (
        (centred + post.gene_mean.values[genes]) @ weights,
        FAR + (centred == 0).mean(axis=1) / 2,
    )
    is_far = ((sums - known[place]) ** 2).sum(axis=1) > far * 2 * known.var(axis=0).sum()
    if not (strange := (place >= 0) & is_far).any():
        return new
    warn(
        f"{len(set(ids[strange])):,} IDs of `data`, such as {few(np.unique(ids[strange]), 3)}, were in the "
        "fit with other genotypes. They are taken for new individuals."
    )
    renamed = np.where(strange, np.char.add(ids, " (new)"), ids)
    return new._replace(data=new.data.assign_coords(labelled(subject=renamed)))

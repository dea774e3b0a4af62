"""What genes show about the samples: that some are one individual, or have one copy of X."""

import itertools
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ...errors import few, warn
from ...schema import labelled
from ...system.memory import batches, evenly
from ..factors import VARIABLE_OF, factors_of
from ..groups import SUBJECT, groupings
from ..trial_design import codes, count, values_of
from .chromosomes import last_numbers, plain_name, sex_linked
from .matrix import observed_genes, reimputed

RELATIONSHIPS = (
    "is a relationship matrix, with the samples across and down, and is not used. Give the SNPs as the "
    "genes: kinship is worked out from them."
)
MOST_GENES, AT_ONCE, MOST_ROWS = 1024, 32, 200
LEAST_SHARE = 0.02  # of copies, below which they cannot move a fit
LEAST_EXPECTED = 10  # values above 1, whose absence is then no chance


def _first_alike(data: xr.Dataset, rows: NDArray[np.intp]) -> NDArray[np.intp]:
    """Return, for each of some rows, the first of them that has the same genes."""
    genes = np.random.default_rng(0).permutation(evenly(np.arange(data.sizes["gene"]), MOST_GENES))
    left, key = np.arange(len(rows)), np.zeros(len(rows), np.intp)
    for start in range(0, len(genes), AT_ONCE):
        key = codes(key, *observed_genes(data, genes[start : start + AT_ONCE], rows[left]).T)
        is_shared = np.bincount(key)[key] > 1
        if not len(left := left[is_shared]):
            return rows
        key = codes(key[is_shared])
    first = rows.copy()
    first[left] = rows[left[np.unique(key, return_index=True)[1][key]]]
    return first


def _chance_of_a_match(data: xr.Dataset, rows: NDArray[np.intp]) -> float:
    """Estimate how often two individuals would agree at every gene. Linked genes count as fewer."""
    g = observed_genes(
        data, evenly(np.arange(data.sizes["gene"]), MOST_GENES), evenly(rows, MOST_ROWS)
    )
    table = pd.DataFrame(g).pipe(lambda each: each.fillna(each.mean()).loc[:, each.std() > 0])
    if min(table.shape) < 3:
        return 1.0
    z = ((table - table.mean()) / table.std(ddof=0)).to_numpy()
    (m, p), squares = z.shape, ((z @ z.T / len(z)) ** 2).sum()  # of all the genes' correlations
    independent = p * p / max(squares - p * (p - 1) / (m - 1), p)
    agreeing = [((np.unique(column, return_counts=True)[1] / m) ** 2).sum() for column in z.T]
    return float(np.exp(independent * np.log(agreeing).mean()))


def with_copies_as_one(data: xr.Dataset) -> xr.Dataset:
    """Make samples that have the same genes, beyond all chance, the rows of one subject."""
    ids = groupings(data).get(SUBJECT, data["sample"].values.astype(str))
    _, rows, individual = np.unique(codes(ids), return_index=True, return_inverse=True)
    first = _first_alike(data, rows)
    if not (copies := int((first != rows).sum())):
        return data
    if _chance_of_a_match(data, np.unique(first)) * len(rows) ** 2 / 2 > copies / 100:
        return data
    subjects = ids[first[individual]]
    if any(
        count(own) == count(own, subjects) == count(subjects) for own in groupings(data).values()
    ):
        return data
    words = (
        f"The {len(rows):,} samples have only {len(rows) - copies:,} different genotypes: "
        f"{few(ids[rows[first != rows]], 3)} repeat those of {few(ids[first[first != rows]], 3)}."
    )
    if copies < LEAST_SHARE * len(rows):
        warn(f"{words} Unless they are twins, keep one of each.")
        return data
    warn(f"{words} Each set counts as one individual, as with `repeated_ids`.")
    return data.assign_coords(labelled(subject=subjects))


def _single_copies(
    data: xr.Dataset, genes: NDArray[np.intp], who: NDArray[np.bool_]
) -> NDArray[np.intp]:
    """Return the stretch of a chromosome on which some samples never exceed 1, if that is most of it.

    Its ends may be diploid in both sexes. The other samples must be diploid along it.
    """
    tallies = []
    for part in batches(len(genes), len(who)):
        own, rest = (g := observed_genes(data, genes[part]))[who], g[~who]
        rate = (rest > 1).sum(axis=0) / np.maximum(np.isfinite(rest).sum(axis=0), 1)
        tallies.append(
            [
                (own > 1).any(axis=0),
                rate * np.isfinite(own).sum(axis=0),
                (abs(rest - 1) < 0.5).any(axis=0),
            ]
        )
    exceeds, expected, is_diploid = np.hstack(tallies)
    stretch, expected_in = np.cumsum(exceeds).astype(np.intp), expected * is_diploid * (1 - exceeds)
    totals = np.bincount(stretch, expected_in)
    is_clear = totals.max() >= max(LEAST_EXPECTED, expected.sum() / 2)
    return genes[(stretch == totals.argmax()) & (exceeds == 0) & is_clear]


def _sexes(data: xr.Dataset) -> Iterator[tuple[str, str, str, NDArray[np.bool_]]]:
    """Yield each chromosome that may be X, with a factor, a level of it that may be a sex, and its rows."""
    linked, last = (
        sex_linked(data),
        last_numbers(np.unique(data.chromosome.values.astype(str)).tolist()),
    )
    for dim, variable in VARIABLE_OF.items():
        for factor, own in factors_of(data, dim).items():
            is_named = re.search("(?i)sex|gender|male", factor)
            wanted = (
                {*linked, *last}
                if is_named
                else {k for k in linked if not plain_name(k).isdecimal()}
            )
            if wanted and len(own) == 1 and count(data[variable].values[:, own[0]]) == 2:
                (labels,) = values_of(data, dim, own).values()
                for name, level in itertools.product(sorted(wanted), np.unique(labels).tolist()):
                    yield name, factor, level, labels == level


def with_haploids_doubled(data: xr.Dataset) -> xr.Dataset:
    """Count a sex chromosome twice in the sex that never has more than 1 on it."""
    for name, factor, level, who in _sexes(data) if "chromosome" in data.coords else ():
        genes = np.flatnonzero(data.chromosome.values.astype(str) == name)
        if "position" in data.coords:
            genes = genes[np.argsort(data.position.values[genes], kind="stable")]
        if not len(_single_copies(data, evenly(genes, AT_ONCE), who)):
            continue
        words = f"At {factor} {level!r}, the genes on chromosome {name} have no value above 1"
        if data.G.chunks:
            raise ValueError(
                f"{words}, which would pass for interactions with {factor}. Count one copy as 2, as "
                "plink2 does once --update-sex has given it the sexes."
            )
        if len(genes := _single_copies(data, genes, who)):
            warn(f"{words}. Those were doubled, or they would pass for interactions with {factor}.")
            values, block = data.G.values.copy(order="K"), np.ix_(who, genes)
            own = observed_genes(data, genes, who)
            values[block] = np.where(np.isnan(own), values[block], 2 * own)
            data = reimputed(data.assign(G=data.G.copy(data=values)))
    return data


def refuse_relationships(genes: pd.DataFrame) -> None:
    """Refuse a matrix of the samples against themselves."""
    if genes.shape[1] < len(genes) or not genes.columns.is_unique:
        return
    shared = np.flatnonzero(genes.index.astype(str).isin(names := genes.columns.astype(str)))
    if len(shared) < max(len(genes) / 2, 8):
        return
    rows = shared[:50]
    square = (
        genes.iloc[rows, names.get_indexer(genes.index[rows].astype(str))].to_numpy().astype(float)
    )
    if np.allclose(square, square.T) and (square != square[0, 0]).any():
        raise ValueError(f"`genes` {RELATIONSHIPS}")

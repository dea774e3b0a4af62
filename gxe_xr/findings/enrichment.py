"""Over-representation of selected genes in gene sets."""

import os
import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..data.screening.marginal import tested_genes
from ..errors import few, probability, whole_number
from ..readers.text import read_text
from ..schema import as_selection
from ..system.files import PathLike

GeneSets = PathLike | Mapping[str, Collection[str]]
CATEGORIES = ("positive regulation", "negative regulation", "regulation", "other")


def read_gmt(path: PathLike, *, encoding: str | None = None) -> dict[str, frozenset[str]]:
    """Read gene sets from a GMT file.

    Parameters
    ----------
    path
        A file, gzipped or not, with a set on each line: its name, a description and its genes,
        separated by tabs.
    encoding
        The file's encoding, if it is neither Unicode nor Windows-1252.

    Returns
    -------
    dict
        The genes of each set, by name.
    """
    sets: dict[str, frozenset[str]] = {}
    for number, line in enumerate(read_text(path, encoding).split("\n"), 1):
        fields = [" ".join(field.split()).strip('"') for field in line.split("\t")]
        if not any(fields) or fields[0].startswith("#"):
            continue
        if len(fields) < 2 and re.search("[ ,;]", fields[0]):
            raise ValueError(
                f"{path}, line {number}, is not a name, a description and genes separated by tabs, "
                "as in a GMT file."
            )
        genes = frozenset(filter(None, fields[2:]))
        if sets.setdefault(fields[0], genes) != genes:
            raise ValueError(f"{path}, line {number}, repeats the set {fields[0]!r}. Rename one.")
    if not any(sets.values()):
        raise ValueError(f"{path} holds no gene sets.")
    return sets


def _mapped(labels: Iterable[Any], gene_map: Any) -> set[str]:
    """Translate SNPs to genes, each counted once, and leave out those with no gene."""
    if gene_map is None:
        return set(map(str, labels))
    wanted = set(map(str, labels))
    found = pd.Series(
        [genes for snp, genes in gene_map.items() if str(snp) in wanted], dtype=object
    )
    return set(map(str, found.explode().dropna()))


def _chosen_and_tested(selected: Any, tested: Any, gene_map: Any) -> tuple[set[str], set[str]]:
    if isinstance(selected, xr.DataArray):
        if selected.dtype != bool or selected.dims != ("gene",):
            selected = as_selection(selected).any("effect")
        if tested is None and (tested := tested_genes(selected)) is None:
            raise ValueError(
                "The genes of `selected` were screened, and it does not name those that were tested. Give "
                "the data from before the screening as `tested`."
            )
        selected = selected.gene.values[selected.values]
    elif tested is None or isinstance(selected, str):
        raise ValueError(
            "`selected` must be a result of select(post), or a list of genes with `tested`."
        )
    tested = tested.gene.values if isinstance(tested, xr.Dataset) else tested
    tested = tested.values if isinstance(tested, xr.DataArray) else list(tested)
    selected = list(selected)
    if untested := _mapped(selected, None) - _mapped(tested, None):
        raise ValueError(f"`tested` lacks the selected genes {few(sorted(untested))}. Add them.")
    return _mapped(selected, gene_map), _mapped(tested, gene_map)


def _over_representation(
    chosen: set[str], tested: set[str], gene_sets: GeneSets, min_size: int
) -> pd.DataFrame:
    from scipy import stats

    sets = read_gmt(gene_sets) if isinstance(gene_sets, str | os.PathLike) else gene_sets
    members = {name: tested.intersection(genes) for name, genes in sets.items()}
    if not any(members.values()):
        example = sorted(next(iter(sets.values()), ()))
        raise ValueError(
            f"No tested gene, such as {few(sorted(tested), 3)}, is in `gene_sets`, which has names such "
            f"as {few(example, 3)}. Translate them with `gene_map`."
        )
    rows = [
        (name, len(genes & chosen), len(genes), tuple(sorted(genes & chosen)))
        for name, genes in members.items()
        if len(genes) >= min_size
    ]
    table = pd.DataFrame(rows, columns=["set", "selected", "tested", "genes"])
    hits, sizes = table.selected.to_numpy(int), table.tested.to_numpy(int)
    p_values = stats.hypergeom.sf(hits - 1, len(tested), sizes, len(chosen)).clip(0, 1)
    table.insert(3, "expected", sizes * len(chosen) / len(tested))
    table.insert(4, "p_value", p_values)
    table.insert(5, "adjusted_p", stats.false_discovery_control(p_values) if rows else p_values)
    return table.sort_values("p_value", kind="stable", ignore_index=True)


def enrich(
    selected: xr.DataArray | Collection[str],
    gene_sets: GeneSets,
    *,
    tested: xr.Dataset | Collection[str] | None = None,
    gene_map: Mapping[str, Any] | pd.Series | None = None,
    min_size: int = 1,
) -> pd.DataFrame:
    """Test each gene set for over-representation among the selected genes.

    The test is hypergeometric. It treats genes as independent, which linked genes are not.

    Parameters
    ----------
    selected
        A result of `select`, in which any effect selects its gene; or a list of genes.
    gene_sets
        A GMT file, or genes by set name.
    tested
        The background, as labels or as data. The default is the genes of `selected`, with any that `screen`
        tested and dropped.
    gene_map
        Each SNP's gene, or list of genes. SNPs that it lacks are left out.
    min_size
        Leave out sets with fewer tested genes.

    Returns
    -------
    pandas.DataFrame
        For each ``set``, smallest p-value first: its numbers of ``selected``, ``tested`` and
        ``expected`` genes, ``p_value``, the Benjamini-Hochberg ``adjusted_p``, and the selected ``genes``.
    """
    chosen, background = _chosen_and_tested(selected, tested, gene_map)
    return _over_representation(
        chosen, background, gene_sets, whole_number("min_size", min_size, 1)
    )


def _category(process: str) -> str:
    words = process.lower().replace("_", " ").removeprefix("gobp ").removeprefix("go ")
    return next((category for category in CATEGORIES[:3] if words.startswith(category)), "other")


def regulation_profile(
    selections: Mapping[str, xr.DataArray],
    gene_sets: GeneSets,
    *,
    tested: xr.Dataset | Collection[str] | None = None,
    gene_map: Mapping[str, Any] | pd.Series | None = None,
    p_value: float = 0.1,
) -> pd.DataFrame:
    """Compare methods by the kinds of GO process that their genes take part in, as the paper does.

    The processes are those enriched among all methods' genes together.

    Parameters
    ----------
    selections
        Results of `select`, by name.
    gene_sets, tested, gene_map
        As in `enrich`. The sets' names must be those of GO biological processes.
    p_value
        A process is enriched if its unadjusted p-value is below this.

    Returns
    -------
    pandas.DataFrame
        The share of each method's genes that are in a process of positive regulation, negative
        regulation, other regulation, or another kind. A gene can count in several. A method that
        selects nothing has NaN.
    """
    if not isinstance(selections, Mapping) or not selections:
        raise ValueError("`selections` must map at least one name to a result of select(post).")
    pairs = {name: _chosen_and_tested(s, tested, gene_map) for name, s in selections.items()}
    chosen, background = (set().union(*parts) for parts in zip(*pairs.values(), strict=True))
    table = _over_representation(chosen, background, gene_sets, 1)
    involved: dict[str, set[str]] = {category: set() for category in CATEGORIES}
    for row in table[table.p_value < probability("p_value", p_value, closed=True)].itertuples():
        involved[_category(row.set)].update(row.genes)
    shares = [
        [len(g & involved[c]) / (len(g) or np.nan) for c in CATEGORIES] for g, _ in pairs.values()
    ]
    return pd.DataFrame(
        shares, pd.Index(list(pairs), name="method"), pd.Index(CATEGORIES, name="process")
    )

"""From paths to data."""

import dataclasses
import logging
import os
import re
from collections.abc import Iterable, Mapping, Sequence, Set
from pathlib import Path
from typing import Any, Literal

import pandas as pd
import xarray as xr

from ..data.assembly import make_data
from ..data.history import with_history
from ..data.identity import Rule, Samples, checked_rule, difference_in_form
from ..data.missing import GENES, MissingValues, check_gene_codes
from ..data.traits.binary import plink_case
from ..data.traits.limited import checked_limits
from ..errors import few, note, suggestion, warn
from ..schema import TRAIT
from ..system.files import PathLike
from .formats import gene_path, listing_apart, read_genes, side_by_side
from .gene_tables import Clues, genes_in_columns
from .identifiers import is_row_counter
from .layouts import geo_phenotypes, phenotype_layout, unfolded_cross
from .long_tables import refuse_several_traits
from .marker_maps import with_map
from .phenotypes import JOINED, Sheet, check_columns, join, match_rows, rosters
from .tables import Dialect, Table, folded, is_id_name, is_total, read_table
from .text import existing
from .trait_columns import trait_columns
from .trials import described_columns, stacked, with_trial_tables
from .values import categories
from .variants import GeneFile

logger = logging.getLogger("gxe_xr")
UNSET: Any = ...  # since an `outcome` of None means samples to predict


def _listed(value: Any) -> list[Any]:
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _paths(argument: str, value: Any) -> list[PathLike]:
    paths = _listed(value)
    if (
        not paths
        or hasattr(value, "shape")
        or not all(isinstance(p, str | os.PathLike) for p in paths)
    ):
        raise TypeError(
            f"`{argument}` must be one path or several. For arrays and tables, use make_data."
        )
    return paths


def _holds_genes(table: Table, gene_paths: Sequence[Path], gene_dialect: Dialect) -> bool:
    if len(gene_paths) > 1 or not gene_paths[0].samefile(existing(table.path)):
        return False
    # A workbook may keep its genes on another sheet.
    return (
        bool(table.delimiter)
        or unfolded_cross(read_table(table.path, gene_dialect)).header == table.header
    )


def _one_table(
    sheet: Sheet, id_column: str | None, gene_columns: Any, dialect: Dialect
) -> tuple[GeneFile, list[tuple[str, int]]]:
    """Read a file that holds everything. Its rows need no IDs."""
    table, c = sheet.table, sheet.likely_id_column()
    counters = [
        i for i, v in sheet.columns.items() if i != JOINED and is_row_counter(table.header[i], v)
    ]
    not_genes = [*sheet.measured.values(), *counters]
    ids = [str(i + 1) for i in range(len(sheet.lines))]
    if c is not None and (id_column or is_id_name(table.header[c]) or not table.header[c]):
        family = table.find("fid")
        ids = Samples.of(
            None if family is None else sheet.columns.get(family), sheet.columns[c]
        ).ids
        not_genes.append(c)
    if hashed := [text for text in sheet.columns[0] if re.match(r"[#!](?!\d|N/A)", text)]:
        warn(
            f"The rows {few(hashed)} of {table.path} were read as data. Delete any that is a comment."
        )
    if any(
        is_total(column[-1]) for column in sheet.columns.values() if column.count(column[-1]) == 1
    ):
        ids = [*ids[:-1], ""]
        warn(f"Skipped line {sheet.lines[-1]} of {table.path}, as a row of totals.")
    rows = {line: each for line, each in zip(sheet.lines, ids, strict=True) if each}
    genes = genes_in_columns(table, rows, not_genes, gene_columns, dialect, has_phenotypes=True)
    return GeneFile(Samples(list(rows.values())), genes), [
        (each, i) for i, each in enumerate(ids) if each
    ]


def _checked_marks(given: Any, sheets: Sequence[Sheet], *, has_genes: bool) -> MissingValues:
    marks = MissingValues.of(given)
    for name in marks.by_column:
        _spelt_as(
            name, [GENES, *(n for sheet in sheets for n in sheet.table.header)], "missing_values"
        )
        if (
            folded(name) not in {GENES, *(folded(n) for sheet in sheets for n in sheet.measured)}
            and has_genes
        ):
            raise ValueError(
                f"`missing_values` names {name!r}, which is not a column of the model. For a mark among "
                f"the genes, use the key {GENES!r}."
            )
    return marks.seen_in(text for s in sheets for c in s.measured.values() for text in s.columns[c])


def _roles(**named: Any) -> dict[str, str]:
    if len(_listed(named["weights"])) not in (0, 1, len(named["outcome"])):
        raise ValueError("`weights` must name one column, or one for each column of `outcome`.")
    if not isinstance(named["event"], str | None):
        raise TypeError("`event` must be the name of one column.")
    roles: dict[str, str] = {}
    for role, names in named.items():
        for name in map(str, _listed(names)):
            if earlier := next((r for n, r in roles.items() if folded(n) == folded(name)), None):
                raise ValueError(
                    f"`{role}` names {name!r}, which is already in `{earlier}`. Use it once."
                )
            roles[name] = role
    return roles


def _made_roles(described: pd.DataFrame, roles: Mapping[str, str]) -> dict[str, str]:
    """Return the roles of the factors that describe a trait's columns, as `roles` spells them."""
    if "event" in roles.values():
        raise ValueError("`event` goes with one column of times. Stack the table first.")
    named = {folded(name): (name, role) for name, role in roles.items() if role != "outcome"}
    return dict(named.get(folded(name), (name, "env")) for name in described.columns)


def _spelt_as(name: Any, choices: Iterable[str], option: str) -> str:
    """Match a name in any letter case."""
    choices = list(choices)
    for choice in choices:
        if folded(choice) == folded(str(name)):
            return choice
    raise ValueError(f"`{option}` names {name!r}, which is not there. {suggestion(name, choices)}")


def _report_matching(read: Mapping[str, list[str]], shared: Set[str], written: Set[str]) -> str:
    """Warn of samples that were not matched, and return the counts as a phrase."""
    counts = ", ".join(f"{len(set(ids)):,} samples from {path}" for path, ids in read.items())
    counts = f"Read {counts}; matched {len(shared):,}"
    note(counts)
    lost = {
        path: [each for each in dict.fromkeys(ids) if each not in shared]
        for path, ids in read.items()
    }
    dropped = [f"{len(ids):,} of {path} ({few(ids, 3)})" for path, ids in lost.items() if ids]
    if dropped:
        ours, *theirs = lost.values()
        # IDs that were set apart on purpose, as another family's, must not be offered for joining.
        hint = difference_in_form(ours, (each for ids in theirs for each in ids if each in written))
        warn(f"{counts}. Dropped those that another file lacks: {'; '.join(dropped)}.{hint}")
    return counts


@with_history
def read_data(
    genes: PathLike | Sequence[PathLike],
    phenotypes: PathLike | Sequence[PathLike] | None = None,
    *,
    outcome: str | Sequence[str] | Mapping[str, Mapping[str, Any]] | None = UNSET,
    traits: Any = None,
    env: str | Sequence[str] | None = (),
    covariates: str | Sequence[str] = (),
    groups: str | Sequence[str] = (),
    weights: str | Sequence[str] | None = None,
    case: Any = None,
    event: str | None = None,
    event_value: Any = None,
    detection_limits: tuple[float | None, float | None] | None = None,
    id_column: str | None = None,
    categorical: str | Sequence[str] = (),
    reference: Mapping[str, Any] | None = None,
    missing: Literal["drop", "raise"] = "drop",
    missing_values: str | Sequence[Any] | Mapping[str, Any] = (),
    repeated_ids: bool = False,
    match_ids: Rule = None,
    gene_columns: Any = None,
    dosages: bool | None = None,
    packed: bool = True,
    sample_file: PathLike | None = None,
    marker_map: Any = None,
    genes_in: Literal["rows", "columns"] | None = None,
    label_column: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
    gene_sheet: str | None = None,
) -> xr.Dataset:
    """Read genes and phenotypes from files, and join them on sample ID, which is text.

    Parameters
    ----------
    genes
        PLINK ``.bed``, ``.pgen``, ``.raw`` or ``.traw``; VCF, BCF or BGEN; an R/qtl cross; or a table with
        genes in columns or rows, as numbers or letters. Several files, such as one a chromosome, are
        joined on the samples that they all have.
    phenotypes
        One or several tables: CSV, TSV, space-separated or xlsx. One with a row for each trial is joined
        on the columns that it shares with the table of plots. If it gives an E, they become `groups`,
        unless they have another role. Samples to predict from their genes alone need none.
    outcome
        The trait's column, or ``None`` for samples to predict. If it has a column for each environment,
        list those: they are stacked, and named by the factor ``environment``. Or map each to factors of
        your own, as in ``{"It09": {"site": "Italy", "year": "2009"}, ...}``. Such factors are in `env`,
        unless `covariates` or `groups` names them.
    traits
        In place of `outcome`, the numeric columns of many traits, for `sample_traits`: names, or patterns
        as for `gene_columns`, such as ``"Y*"``. These pass over the columns that have another role.
    env, covariates, groups, event
        Names of phenotype columns, in any letter case.
    weights
        The column of weights, as in `make_data`; or one for each of the outcome's columns.
    id_column
        The phenotypes' column of sample IDs. The default is the one that matches the genes.
    categorical
        Columns to dummy-code although they hold numbers.
    case, event_value, detection_limits, reference, missing, repeated_ids
        As in `make_data`. In a PLINK phenotype file, an outcome of 1 and 2 with a few
        zeros is read as PLINK does.
    missing_values
        More marks of a missing value, beside ``NA``, ``.``, ``[Not Available]`` and the like. A mapping
        such as ``{"age": 0, "genes": 9}`` confines them to a column, or to a gene table. Otherwise they
        spare the genes wherever they could be a gene's value.
    match_ids
        How to join IDs that differ in form, which must come out one to one: ``"auto"``; ``"case"``,
        ``"zeros"``, ``"punctuation"``, ``"form"`` (those three), ``"prefix"``, ``"suffix"`` or ``"tcga"``;
        a number of leading characters; a function of an ID; or a mapping from the genes' IDs to the
        phenotypes'. ``"iid"`` ignores families. Samples keep the genes' IDs.
    gene_columns
        Which columns are genes: names, a pattern such as ``"rs*"``, a range ``"first:last"``, a regular
        expression, a function of the name, or a list of those. By default, columns that are plainly
        unlike the rest are left out, and a warning says what was taken.
    dosages
        Prefer a VCF's DS or GP to its GT. By default GT comes first, with a warning if they differ;
        ``False`` silences that. Either fills the other's gaps.
    packed
        Whether large ``.bed``, ``.pgen`` and BGEN files give a lazy, packed G, with any dosages
        rounded to a byte.
    sample_file
        A ``.sample``, ``.psam`` or ``.fam`` that the gene files share, in place of one beside each.
    marker_map
        A file or DataFrame of each gene's name, chromosome and position.
    genes_in
        How a gene table lies. The default is decided by where the sample IDs are.
    label_column
        The column that names a gene table's rows, be they samples or genes.
    encoding, delimiter, decimal, sheet, gene_sheet
        How the tables are written, where the reader cannot tell. `delimiter` and `sheet` are for the
        phenotypes.

    Returns
    -------
    xarray.Dataset
        Data as from `make_data`. Genotype files add ``chromosome``, ``position``, ``counted_allele``
        and ``other_allele``. The ``gxe_xr`` logger gets the numbers of samples read, matched and kept.
        Over 2²⁶ genotypes of ``.bed``, ``.pgen`` or BGEN files stay packed behind a dask-backed ``G``,
        with dosages rounded to 1/127.
    """
    if genes_in not in (None, "rows", "columns"):
        raise ValueError(f"`genes_in` must be 'rows' or 'columns', not {genes_in!r}.")
    genes, listing = listing_apart(_paths("genes", genes))
    gene_paths, listing = list(map(gene_path, genes)), sample_file or listing
    if (outcome is UNSET) == (traits is None) and (traits is None or outcome is not None):
        raise TypeError(
            "Give read_data either `outcome`, which is None for samples to predict, or `traits`."
        )
    described = described_columns(outcome := None if outcome is UNSET else outcome)
    outcomes = _listed(outcome if described is None else described.index)
    roles = _roles(
        outcome=outcomes,
        env=env,
        covariates=covariates,
        groups=groups,
        event=event,
        weights=weights,
    )
    made = {} if described is None else _made_roles(described, roles)
    roles = {name: role for name, role in roles.items() if name not in made} | made
    factors = [name for name, role in roles.items() if role in ("env", "covariates")]
    kinds = {name: "either" if name in factors else "number" for name in roles}
    kinds |= {name: "category" for name, role in roles.items() if role in ("groups", "event")}
    kinds |= dict.fromkeys(outcomes, "number" if event else "outcome")
    kinds |= {_spelt_as(name, factors, "categorical"): "category" for name in _listed(categorical)}
    if dosages not in (None, True, False):
        raise ValueError(f"`dosages` must be True, False or None, not {dosages!r}.")
    rule, dialect = checked_rule(match_ids), Dialect(encoding, delimiter, decimal, sheet)
    gene_dialect = Dialect(encoding, None, decimal, gene_sheet, sheet_option="gene_sheet")
    in_files = {name: role for name, role in roles.items() if name not in made}
    named = [*in_files, *_listed(id_column)]
    has_genes_only = phenotypes is None and traits is None and not roles
    paths = [] if has_genes_only else _paths("phenotypes", phenotypes)
    tables = [read_table(path, dialect, named) for path in paths]
    series = list(map(geo_phenotypes, tables))
    tables = [geo or unfolded_cross(each) for geo, each in zip(series, tables, strict=True)]
    for i, each in enumerate(tables):
        if not (series[i] or each.markers or gene_paths[0].samefile(existing(each.path))):
            tables[i] = phenotype_layout(each, in_files, traits)
    if traits is not None:
        tables, outcomes = trait_columns(traits, tables, named, has_ids=bool(id_column))
        roles, in_files = (each | dict.fromkeys(outcomes, "traits") for each in (roles, in_files))
        kinds |= dict.fromkeys(outcomes, "number")
    is_one_file = series == [None] and _holds_genes(tables[0], gene_paths, gene_dialect)
    sheets = [Sheet.of(each, in_files, id_column, has_genes=is_one_file) for each in tables]
    check_columns(sheets, in_files, id_column)
    marks = _checked_marks(missing_values, sheets, has_genes=is_one_file)
    dialect, gene_dialect = (dataclasses.replace(d, missing=marks) for d in (dialect, gene_dialect))
    if detection_limits is not None:
        dialect = dataclasses.replace(dialect, limits=checked_limits(detection_limits))

    if is_one_file:
        file, pairs = _one_table(sheets[0], id_column, gene_columns, dialect)
        file, matched = side_by_side(gene_paths, [file]), [pairs]
    else:
        columns = {folded(name) for each in sheets for name in each.table.header}
        measured = set(map(folded, in_files))
        clues = Clues(
            *rosters(sheets, rule), columns, measured, genes_in, label_column, gene_columns
        )
        file = read_genes(
            gene_paths, clues, gene_dialect, dosages, packed, existing(listing) if listing else None
        )
        sheets = with_trial_tables(
            sheets, file.samples, rule, [k for k in roles if roles[k] == "env"]
        )
        for name in [name for sheet in sheets for name in sheet.wanted if name not in roles]:
            roles[name], kinds[name] = "groups", "category"
        matched = match_rows(sheets, file.samples, rule, str(gene_paths[0]))
    genotyped = set(file.genes["sample"].values.tolist())
    table = pd.DataFrame(index=file.genes.indexes["sample"])
    if sheets:
        refuse_several_traits(sheets, matched, roles)
        table = join(sheets, matched, genotyped, kinds, dialect, repeated_ids=repeated_ids)

    trait = outcomes[0] if outcomes and traits is None else None
    weighted = list(map(str, _listed(weights)))
    if described is not None:
        described = described.rename(columns=lambda name: _spelt_as(name, made, "outcome"))
        worded = [k for k in made if kinds[k] == "category" or described[k].dtype.kind not in "iuf"]
        described = described.assign(
            **{k: categories(list(map(str, described[k]))) for k in worded}
        )
        table, repeated_ids = stacked(table, described, weighted), True

    shared = set(table.index)
    read = {str(gene_paths[0]): file.samples.ids}
    for each_sheet, pairs in zip(sheets, matched, strict=True):
        read[str(each_sheet.table.path)] = [each for each, _ in pairs]
    counts = _report_matching(
        read, shared, {t for c in rosters(sheets, rule)[1].columns for t in c}
    )

    levels = {}
    for given, level in (reference or {}).items():
        name = _spelt_as(given, factors, "reference")
        is_category = table[name].dtype == "category"
        levels[name] = (
            _spelt_as(level, table[name].cat.categories, "reference") if is_category else level
        )
    in_plink = {name for s in sheets if s.table.is_plink for name in s.measured}
    if trait in in_plink and case is None and not event:
        case = plink_case(table[trait])
    for name in outcomes if traits is not None else ():
        if name in in_plink and plink_case(table[name]):
            warn(f"{name!r} has PLINK's coding of 1 and 2, so its values of 0 are missing.")
            table[name] = table[name].mask(table[name] == 0)
    if not (rows := file.genes.indexes["sample"].isin(shared)).all():
        file = file._replace(genes=file.genes[rows])
    if marker_map is not None:
        file = file._replace(
            genes=with_map(file.genes, marker_map, Dialect(encoding, None, decimal))
        )
    if not file.genes.chunks:  # packed genes are from 0 to 2
        check_gene_codes(file.genes.values, " and ".join(map(str, gene_paths)))
    if trait:
        note(
            f"The outcome is from {few(outcomes)}" + f", and the event from {event!r}" * bool(event)
        )
    y: Any = None if trait is None else table[trait]
    if traits is not None:
        y = xr.DataArray(table[outcomes], dims=("sample", TRAIT))
    data = make_data(
        y,
        file.genes,
        **{role: table[[n for n in roles if roles[n] == role]] for role in ("env", "covariates", "groups")},
        weights=table[weighted[0]] if weighted else None,
        case=case, event=event and table[event], event_value=event_value,
        detection_limits=detection_limits, reference=levels, missing=missing, repeated_ids=repeated_ids,
    )  # fmt: skip
    logger.info("%s; kept %s rows and %s genes.", counts, *(f"{size:,}" for size in data.G.shape))
    return data

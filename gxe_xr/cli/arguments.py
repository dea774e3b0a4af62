"""The commands' arguments: the keywords of the library's functions, and a few of their own."""

import argparse
import re
import sys
from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import Any

import gxe_xr as gx

from ..data.identity import RULE_NAMES
from . import commands, traits
from .keywords import keywords, parsing
from .wording import as_help, flag, in_command_terms

EXAMPLE = """example:
  gxe-xr check mice.bed phenotypes.tsv --outcome hdl --env sex litter
  gxe-xr fit mice.bed phenotypes.tsv --outcome hdl --env sex litter -o hdl.nc
  gxe-xr summary hdl.nc
  gxe-xr report hdl.nc -o hdl.html"""
TABLE = "A .csv file for a spreadsheet, or a .tsv for R and pandas."
LISTED: dict[str, Any] = {"nargs": "+", "action": "extend"}
SINGLE: dict[str, Any] = {"nargs": None, "action": "store", "default": None}
COLUMNS = "names, a quoted pattern such as 'prefix*', or FIRST:LAST"
METHOD = f"One of {', '.join(gx.METHODS)}."
# These come from files, from positional arguments or from --quiet.
NO_OPTIONS = {"data", "post", "runs", "genes", "phenotypes", "progress"}
FIT_OPTIONS = {*keywords(gx.read_data), *keywords(gx.screen), *keywords(gx.sample)} - NO_OPTIONS
OF_OUTCOME = ("outcome", "case", "event", "event_value", "detection_limits")
FROM_POSTERIOR = (*OF_OUTCOME, "traits", "env", "covariates", "categorical", "reference")


def _mark(text: str) -> str | dict[str, str]:
    pair = re.fullmatch(r"([^=<>]+)=(.+)", text)
    return {pair[1]: pair[2]} if pair else text


# Where a keyword's type does not say how to write it, or its docstring speaks of Python's objects.
# These are arguments of `add_argument`, and `flags` come before the keyword's own name.
DIFFERENCES: dict[str, dict[str, Any]] = {
    "outcome": SINGLE | {"required": True, "help": "The trait's column."},
    "traits": LISTED | {"required": True, "help": f"The traits' columns: {COLUMNS}."},
    "env": {
        "help": "Factors that may interact with genes. Without any, genes have main effects only."
    },
    "covariates": {"help": "Other columns to adjust for."},
    "groups": {"help": "Columns such as cage or family, whose members are alike."},
    "weights": {"help": "Each outcome's relative precision; one for each column of --stack."},
    "event": {"help": "The outcome is a time, and this column tells where the event was seen."},
    "event_value": LISTED,
    "detection_limits": {
        "nargs": 2,
        "type": lambda text: None if text.lower() == "none" else float(text),
        "metavar": ("LOW", "HIGH"),
        "help": "An outcome at or past one is censored there. Either may be none.",
    },
    "reference": LISTED | {"metavar": "COLUMN=LEVEL", "help": "Reference levels, such as sex=M."},
    "missing_values": {
        "type": _mark,
        "metavar": "MARK",
        "help": "More marks of a missing value. COLUMN=MARK or genes=MARK confines one.",
    },
    "match_ids": {
        "help": f"Join IDs that differ in form: {', '.join(RULE_NAMES)}; a number of leading characters; "
        "or a file with the genes' and the phenotypes' IDs in two columns."
    },
    "gene_columns": LISTED | {"help": f"Which columns are genes: {COLUMNS}."},
    "marker_map": {"help": "A file of each gene's name, chromosome and position."},
    "delimiter": {"type": lambda text: text.replace("\\t", "\t")},
    "decimal": {"metavar": "MARK", "help": "The decimal mark, a point or a comma."},
    "method": {"help": METHOD},
    "methods": {"flags": ["--method"], "dest": "method", "nargs": None, "help": METHOD},
    "priors": {
        "flags": ["--prior"],
        "choices": ["paper", "hierarchical"],
        "help": "On the genes' effects. The default is hierarchical with --adjust auto, or else paper.",
    },
    "scheduler": {
        "help": "A dask scheduler's address, or threads (default), processes or synchronous."
    },
    "p_value": {
        "flags": ["--screen"],
        "nargs": "?",
        "const": keywords(gx.screen)["p_value"][0].default,
        "default": None,
        "metavar": "P",
        "help": "Keep the genes with a marginal p-value below P, or below %(const)s if none is given.",
    },
    "robust": {"flags": ["--robust-screen"]},
    "folder": {"flags": ["-o", "--output"]},
    "estimate": {"choices": ["median", "mean"]},
    "times": LISTED | {"type": float},
}


def _add_keywords(
    group: Any, function: Callable[..., Any], without: Collection[str] = (), **own: dict[str, Any]
) -> None:
    """Add an option for each keyword of a function. `own` has this command's `DIFFERENCES`."""
    names = keywords(function).keys() - NO_OPTIONS
    for name, (parameter, meaning) in keywords(function).items():
        if name in names and name not in without:
            how = {"dest": name, **parsing(parameter)}
            how |= DIFFERENCES.get(name, {}) | own.get(name, {})
            words = how.pop("help", None) or as_help(name, meaning, FIT_OPTIONS | names)
            words += " (default: %(default)s)" * bool(how.get("default"))
            group.add_argument(*how.pop("flags", ()), flag(name), help=words, **how)


def _add_files(
    parser: argparse.ArgumentParser,
    without: Collection[str],
    tables: str = "+",
    **own: dict[str, Any],
) -> Any:
    """Add the arguments of `read_data`, and return their group."""
    parser.add_argument(
        "genes",
        help="PLINK .bed, .pgen, .raw or .traw; VCF; BGEN; an R/qtl cross; or a table of genes. A "
        "quoted pattern such as 'chr*.bed' takes several files.",
    )
    parser.add_argument(
        "phenotypes", nargs=tables, help="Tables: CSV, TSV, space-separated or xlsx."
    )
    group = parser.add_argument_group(
        "the data", "Most of these are needed only where a message asks."
    )
    _add_keywords(group, gx.read_data, without, **own)
    return group


def _add_output(parser: argparse.ArgumentParser, what: str, *, required: bool = False) -> None:
    parser.add_argument("-o", "--output", required=required, metavar="FILE", help=what)
    parser.add_argument("--overwrite", action="store_true", help="Replace the output if it exists.")


def _add_fitting(parser: argparse.ArgumentParser, function: Callable[..., Any]) -> None:
    """Add the arguments for reading data and fitting them with a function."""
    parser.add_argument("-q", "--quiet", action="store_true", help="Show only warnings and errors.")
    has_one_trait = function is not gx.sample_traits
    add = _add_files(parser, ["traits"] if has_one_trait else OF_OUTCOME).add_argument
    rules = "Drop SNPs with MAF < 0.05, Hardy-Weinberg p < 1e-6 or over 10%% missing."
    add("--filter-snps", action="store_true", help=rules)
    if has_one_trait:
        stack = (
            "The trait's columns, if it has one for each environment. --outcome is then its name."
        )
        add("--stack", **LISTED, help=stack)
        screening = parser.add_argument_group("screening", "By default all genes are fitted.")
        _add_keywords(screening.add_mutually_exclusive_group(), gx.screen, ["robust"])
        _add_keywords(screening, gx.screen, ["p_value", "top"])
    _add_keywords(parser.add_argument_group("the fit"), function, keywords(gx.screen))


def _add_fit(parser: argparse.ArgumentParser, *, writes: bool = True) -> None:
    _add_output(parser, "The NetCDF file for the posterior.", required=writes)
    _add_fitting(parser, gx.sample)


def _add_cross_validate(parser: argparse.ArgumentParser) -> None:
    _add_output(parser, f"For each sample's prediction. {TABLE}")
    _add_fitting(parser, gx.cross_validate)


def _add_fit_traits(parser: argparse.ArgumentParser) -> None:
    _add_fitting(parser, gx.sample_traits)


def _add_summary(parser: argparse.ArgumentParser) -> None:
    rows = "Rows to give. The default is the selected effects and at least 20; in a file, all."
    _add_keywords(parser, gx.summary, top={"help": rows})
    loci = "Write the loci to the file, in place of the effects, and print them for any data."
    parser.add_argument("--loci", action="store_true", help=loci)
    _add_output(parser, TABLE)


def _add_predict(parser: argparse.ArgumentParser) -> None:
    groups = "Groups that the files must have. The default is those of the fit that they have."
    weights = "As in fit, for the intervals. The default is the fit's mean."
    _add_files(
        parser, FROM_POSTERIOR, "*", groups={"help": groups}, weights=SINGLE | {"help": weights}
    )
    _add_keywords(parser, gx.predict, prob={"default": 0.95})  # the table always has intervals
    _add_output(parser, f"{TABLE} By default plain CSV is printed.")


def _add_hotspots(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", help="From fit-traits.")
    _add_keywords(parser, gx.hotspots)
    loci = "Write every trait's loci to the file, in place of the hotspots."
    parser.add_argument("--loci", action="store_true", help=loci)
    plot = "A picture of the traits along the genome, such as a PNG or PDF."
    parser.add_argument("--plot", metavar="FILE", help=plot)
    _add_output(parser, TABLE)


COMMANDS: dict[Callable[[argparse.Namespace], None], Callable[[argparse.ArgumentParser], None]] = {
    commands.check: partial(_add_fit, writes=False),
    commands.fit: _add_fit,
    commands.summary: _add_summary,
    commands.predict: _add_predict,
    commands.cross_validate: _add_cross_validate,
    commands.report: partial(_add_output, what="The HTML file.", required=True),
    traits.fit_traits: _add_fit_traits,
    traits.hotspots: _add_hotspots,
}


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    """Return the options, with the command as `run`, and `terms` to put a message in its words."""
    words = sys.argv[1:] if arguments is None else arguments
    parser = argparse.ArgumentParser(
        prog="gxe-xr",
        description="Robust Bayesian variable selection for gene-environment interactions.",
        epilog=EXAMPLE,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"gxe-xr {gx.__version__}")
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")
    for run, add_arguments in COMMANDS.items():
        name = run.__name__.replace("_", "-")
        command = subparsers.add_parser(name, help=run.__doc__, description=run.__doc__)
        command.set_defaults(run=run)
        if run in (commands.summary, commands.predict, commands.report):
            command.add_argument("posterior", help="A NetCDF file from fit.")
        if name in words:  # the other commands' options would only delay the start
            add_arguments(command)
    options = parser.parse_args(words)
    names = FIT_OPTIONS | (vars(options).keys() - NO_OPTIONS)  # any command may advise another fit
    options.terms = partial(in_command_terms, options=names)
    return options

"""The commands' arguments and help."""

import argparse
import inspect
import re
from collections.abc import Callable
from typing import Any

from ..data.identity import RULE_NAMES
from ..model import ADJUSTMENTS, AUTO, METHODS
from ..model.likelihoods import LIKELIHOODS
from ..sampling import sample
from ..studies import sample_traits
from ..version import __version__
from . import commands, traits

EXAMPLE = """example:
  gxe-xr check mice.bed phenotypes.tsv --outcome hdl --env sex litter
  gxe-xr fit mice.bed phenotypes.tsv --outcome hdl --env sex litter -o hdl.nc
  gxe-xr summary hdl.nc
  gxe-xr report hdl.nc -o hdl.html"""
TABLE = "a .csv file for a spreadsheet, or a .tsv for R and pandas"
LISTED: Any = {"nargs": "+", "action": "extend", "default": [], "metavar": "COLUMN"}


def _mark(text: str) -> str | dict[str, str]:
    pair = re.fullmatch(r"([^=<>]+)=(.+)", text)
    return {pair[1]: pair[2]} if pair else text


def _add_files(parser: argparse.ArgumentParser, tables: str = "+") -> None:
    parser.add_argument(
        "genes",
        help="PLINK .bed, .pgen, .raw or .traw; VCF; BGEN; an R/qtl cross; or a table of genes. A "
        "quoted pattern such as 'chr*.bed' takes several files",
    )
    parser.add_argument(
        "phenotypes", nargs=tables, help="tables: CSV, TSV, space-separated or xlsx"
    )
    add = parser.add_argument_group(
        "reading the files", "Needed only where a message asks for them."
    ).add_argument
    add("--id-column", metavar="COLUMN", help="the phenotypes' column of sample IDs")
    add(
        "--repeated-ids",
        action="store_true",
        help="allow several rows per ID, as in a trial",
    )
    add(
        "--missing-values",
        nargs="+",
        default=(),
        metavar="MARK",
        type=_mark,
        help="more marks of a missing value; COLUMN=MARK or genes=MARK confines one",
    )
    add(
        "--match-ids",
        metavar="RULE",
        help=f"join IDs that differ in form: {', '.join(RULE_NAMES)}; a number of leading characters; "
        "or a file with the genes' and the phenotypes' IDs in two columns",
    )
    add(
        "--gene-columns",
        nargs="+",
        metavar="COLUMN",
        help="which columns are genes: names, a quoted pattern such as 'rs*', or FIRST:LAST",
    )
    add(
        "--dosages", action=argparse.BooleanOptionalAction, help="prefer a VCF's DS or GP to its GT"
    )
    add(
        "--no-packed",
        dest="packed",
        action="store_false",
        help="read large genotype files as plain arrays",
    )
    add(
        "--sample-file",
        metavar="FILE",
        help="a .sample, .psam or .fam that all the gene files share",
    )
    add("--marker-map", metavar="FILE", help="each gene's name, chromosome and position")
    add("--genes-in", choices=["rows", "columns"], help="how a gene table lies")
    add("--label-column", metavar="COLUMN", help="the column that names a gene table's rows")
    add("--encoding", help="such as cp1250")
    add("--delimiter", type=lambda text: text.replace("\\t", "\t"), help="of the phenotype tables")
    add(
        "--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, a point or a comma"
    )
    add("--sheet", help="the phenotypes' sheet of a workbook")
    add("--gene-sheet", metavar="SHEET", help="the genes' sheet of a workbook")


def _add_output(parser: argparse.ArgumentParser, what: str, *, required: bool = False) -> None:
    parser.add_argument("-o", "--output", required=required, metavar="FILE", help=what)
    parser.add_argument("--overwrite", action="store_true", help="replace the output if it exists")


def _add_outcome(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the trait").add_argument
    add("--outcome", required=True, metavar="COLUMN", help="the trait")
    add(
        "--stack",
        **LISTED,
        help="the trait's columns, if it has one for each environment; --outcome is then only its name",
    )
    add("--case", metavar="VALUE", help="the value of a binary outcome that is the case")
    add(
        "--event",
        metavar="COLUMN",
        help="the outcome is a time, and this tells where the event was seen",
    )
    add("--event-value", nargs="+", metavar="VALUE", help="what that column has for an event")
    add(
        "--detection-limits",
        nargs=2,
        type=lambda text: None if text.lower() == "none" else float(text),
        metavar=("LOW", "HIGH"),
        help="an outcome at or past one is censored there; either may be none",
    )


def _add_model(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the model").add_argument
    add(
        "--env",
        **LISTED,
        help="factors that may interact with genes; without them, only main effects are fitted",
    )
    add("--covariates", **LISTED, help="other columns to adjust for")
    add("--categorical", **LISTED, help="columns of numbers to treat as categories")
    add(
        "--reference",
        **LISTED | {"metavar": "COLUMN=LEVEL"},
        help="reference levels, such as sex=M",
    )
    add(
        "--adjust",
        nargs="+",
        metavar="WHAT",
        default=AUTO,
        help="auto guards against false interactions, and says how; none is the paper's model; or add to "
        f"that any of {', '.join(ADJUSTMENTS)} (default: %(default)s)",
    )
    add(
        "--prior",
        choices=["paper", "hierarchical"],
        help="on the genes' effects (default: hierarchical with --adjust auto, or else the paper's)",
    )
    add("--groups", **LISTED, help="such as cage or family, whose members are alike")
    add(
        "--weights",
        **LISTED,
        help="each outcome's relative precision; one for each column of --stack",
    )
    add("--likelihood", help=f"one of {', '.join(LIKELIHOODS)}, in place of the method's own")
    add("--method", default="RBSG-SS", help=f"one of {', '.join(METHODS)} (default: %(default)s)")
    add(
        "--quantile",
        type=float,
        default=0.5,
        help="that a robust method models (default: %(default)s)",
    )
    add(
        "--filter-snps",
        action="store_true",
        help="drop SNPs with MAF < 0.05, Hardy-Weinberg p < 1e-6 or over 10%% missing",
    )


def _add_screening(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("screening", "By default all genes are fitted.")
    group.add_argument(
        "--robust-screen",
        action=argparse.BooleanOptionalAction,
        help="screen with standard errors that hold under unequal variance and groups (default: unless "
        "they only lose power)",
    )
    add = group.add_mutually_exclusive_group().add_argument
    add(
        "--screen",
        type=float,
        nargs="?",
        const=0.001,
        metavar="P",
        help="keep genes with a marginal p-value below P (0.001 if not given)",
    )
    add("--top", type=int, metavar="N", help="keep the N genes with the smallest marginal p-values")


def _add_sampling(parser: argparse.ArgumentParser, **own: int | None) -> Callable[..., Any]:
    """Add the options with `own` defaults in place of `sample`'s, and return a way to add more."""
    add = parser.add_argument_group("sampling").add_argument
    defaults = {name: p.default for name, p in inspect.signature(sample).parameters.items()} | own
    meanings = {
        "chains": "chains",
        "draws": "draws kept from each chain",
        "warmup": "iterations discarded first",
        "thin": "iterations between draws",
    }
    for name, meaning in meanings.items():
        default, words = (
            defaults[name],
            f"{meaning} (default: {defaults[name] or 'as each trait needs'})",
        )
        add(f"--{name}", type=int, default=default, metavar="N", help=words)
    add("--seed", type=int, help="makes the draws repeatable")
    add(
        "--scheduler",
        metavar="ADDRESS",
        help="a dask scheduler's address, or threads (default), processes or synchronous",
    )
    add("-q", "--quiet", action="store_true", help="show only warnings and errors")
    return add


def _add_fit(parser: argparse.ArgumentParser, *, writes: bool = True) -> None:
    _add_outcome(parser)
    _add_model(parser)
    _add_screening(parser)
    _add_output(parser, "the NetCDF file for the posterior", required=writes)
    add = _add_sampling(parser)
    longest = "double the draws until the chains converge, up to N"
    add("--max-draws", type=int, metavar="N", help=longest)
    add("--checkpoint", metavar="FILE", help="keep progress here; the same command resumes")
    _add_files(parser)


def _add_fit_traits(parser: argparse.ArgumentParser) -> None:
    listed = "the traits' columns: names, a quoted pattern such as 'Y*', or FIRST:LAST"
    parser.add_argument("--traits", **LISTED, required=True, help=listed)
    folder = "for the posteriors; the same command resumes"
    parser.add_argument("-o", "--output", "--folder", dest="folder", required=True, help=folder)
    _add_model(parser)
    defaults = {name: p.default for name, p in inspect.signature(sample_traits).parameters.items()}
    add = _add_sampling(parser, **{name: defaults[name] for name in ("draws", "warmup", "thin")})
    longest = "the most that a chain runs after its warm-up (default: %(default)s)"
    add("--max-iterations", type=int, default=defaults["max_iterations"], metavar="N", help=longest)
    _add_files(parser)


def _add_hotspots(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", help="from fit-traits")
    add("--effect", metavar="FACTOR", help="a factor of E, or main (default: each factor)")
    add(
        "--fdr",
        type=float,
        default=0.05,
        help="among the loci of all traits (default: %(default)s)",
    )
    add(
        "--width",
        type=float,
        help="of a window, in the map's units (default: the loci's median span)",
    )
    add(
        "--loci",
        action="store_true",
        help="write every trait's loci to the file, in place of the hotspots",
    )
    add(
        "--plot",
        metavar="FILE",
        help="a picture of the traits along the genome, such as a PNG or PDF",
    )
    _add_output(parser, TABLE)


def _add_cross_validate(parser: argparse.ArgumentParser) -> None:
    _add_outcome(parser)
    _add_model(parser)
    _add_screening(parser)
    add = parser.add_argument_group("the folds").add_argument
    add(
        "--leave-out",
        nargs="+",
        metavar="WHAT",
        help="a factor or group, whose levels are held out in turn; that and subject, for new individuals "
        "in a new level; or cells (default: individuals)",
    )
    add("--folds", type=int, metavar="N", help="random folds (default: 5)")
    estimate = "of the coefficients (default: %(default)s)"
    add("--estimate", choices=["median", "mean"], default="mean", help=estimate)
    add("--refit", action="store_true", help="predict from a refit of the selected effects")
    _add_output(parser, f"each sample's prediction, as {TABLE}")
    _add_sampling(parser, chains=1)
    _add_files(parser)


def _add_summary(parser: argparse.ArgumentParser) -> None:
    rows = "rows to give (default: the selected effects and at least 20; in a file, all)"
    parser.add_argument("--top", type=int, metavar="N", help=rows)
    loci = "write the loci to the file, in place of the effects, and print them for any data"
    parser.add_argument("--loci", action="store_true", help=loci)
    _add_output(parser, TABLE)


def _add_predict(parser: argparse.ArgumentParser) -> None:
    _add_files(parser, "*")
    add = parser.add_argument
    add(
        "--groups",
        nargs="+",
        default=(),
        metavar="COLUMN",
        help="columns of groups that the files must have (default: those of the fit that they have)",
    )
    add(
        "--weights", metavar="COLUMN", help="as in fit, for the intervals (default: the fit's mean)"
    )
    add(
        "--times",
        nargs="+",
        type=float,
        metavar="TIME",
        help="give the chance of surviving to each",
    )
    estimate = "of the coefficients (default: %(default)s)"
    add("--estimate", choices=["median", "mean"], default="mean", help=estimate)
    add(
        "--prob", type=float, default=0.95, help="of the predictive interval (default: %(default)s)"
    )
    _add_output(parser, f"{TABLE}; by default plain CSV is printed")


def build_parser() -> argparse.ArgumentParser:
    """Describe the commands."""
    parser = argparse.ArgumentParser(
        prog="gxe-xr",
        description="Robust Bayesian variable selection for gene-environment interactions.",
        epilog=EXAMPLE,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"gxe-xr {__version__}")
    subparsers, parsers = parser.add_subparsers(required=True, metavar="COMMAND"), {}
    for run in (
        commands.check,
        commands.fit,
        commands.summary,
        commands.predict,
        commands.cross_validate,
        commands.report,
        traits.fit_traits,
        traits.hotspots,
    ):
        parsers[run] = subparsers.add_parser(
            run.__name__.replace("_", "-"), help=run.__doc__, description=run.__doc__
        )
        parsers[run].set_defaults(run=run)
        if run in (commands.summary, commands.predict, commands.report):
            parsers[run].add_argument("posterior", help="a NetCDF file from fit")

    _add_fit(parsers[commands.check], writes=False)
    _add_fit(parsers[commands.fit])
    _add_summary(parsers[commands.summary])
    _add_predict(parsers[commands.predict])
    _add_cross_validate(parsers[commands.cross_validate])
    _add_output(parsers[commands.report], "the HTML file", required=True)
    _add_fit_traits(parsers[traits.fit_traits])
    _add_hotspots(parsers[traits.hotspots])
    return parser

"""What each command does. The docstrings are the help."""

import logging
from argparse import Namespace

import pandas as pd
import xarray as xr

import gxe_xr as gx

from ..checks.convergence import judge
from ..checks.traps import in_words, recorded_checks
from ..data.description import describe_in
from ..data.factors import columns_of
from ..data.history import HISTORY
from ..data.requirements import check_fittable
from ..errors import collected_warnings, few, warn
from ..execution.schedulers import running_blocks
from ..findings.amplification import amplification_in_words
from ..findings.loci import LEAST_PROBABILITY, is_read_by_locus, loci_for_reading
from ..model import Method, Model
from ..output.answer import Answer, shares_in_words
from ..output.export import write_table
from ..output.report import write_report
from ..output.summary import for_reading, sets_for_reading
from ..posterior.checking import as_posterior
from ..posterior.draws import BetaDraws
from ..selection import count_selected
from ..storage import datasets
from ..system.console import print_data, print_text
from ..system.netcdf import check_netcdf
from .new_samples import new_samples
from .options import check_output, stored_posterior, taken_by, training_data, working

logger = logging.getLogger("gxe_xr")

MOST_SHOWN = 12
PLOT_LABELS = ["subject", "sample_trial"]


def _leading_loci(table: pd.DataFrame, top: int | None, least_rows: int) -> str:
    if table.empty:
        return f"No locus has an effect with a probability of {LEAST_PROBABILITY} or more."
    shown = table[:top] if top else table[(table.probability >= 0.5) | (table.index < least_rows)]
    text = loci_for_reading(shown).to_string(index=False)
    return f"Loci, with the probability of each kind of effect\n{text}"


def _sizes(post: xr.Dataset, top: int | None) -> str:
    """Give the loci's average effects, and those of the interacting ones with a row for each level."""
    answer = Answer.of(post := as_posterior(post), top)
    if "effect" not in answer.loci or answer.loci.empty:
        return shares_in_words(post)
    most = top or MOST_SHOWN
    means = ", ".join(
        f"locus {k} {answer.size(v)}" for k, v in answer.loci.effect.head(most).items()
    )
    parts = [f"An effect is {answer.unit}.\nAt the average E: {means}"]
    for factor in answer.factors:
        table = answer.by_level(factor).set_index("locus")
        blocks = [table[:most][i : i + 3].T.to_string() for i in range(0, min(len(table), most), 3)]
        more = [f"and {len(table) - most} more; give --top, or see the report"] * (
            len(table) > most
        )
        parts.append(
            "\n".join(
                [
                    f"Effects by {factor} of the loci that interact, with 95% intervals",
                    *blocks,
                    *more,
                ]
            )
        )
    if not (genotypes := answer.by_genotype()).empty:
        title = "Loci with dominance: each genotype against no copy, at the average E"
        parts.append(f"{title}\n{genotypes.to_string(index=False)}")
    parts += [
        f"At locus {k}, unlike the other SNPs, {v}." for k, v in answer.loci.note.items() if v
    ]
    trust = (
        ""
        if judge(post, BetaDraws.of(post)).converged
        else answer.trust().replace("They", "The chains")
    )
    return "\n\n".join(filter(None, [*parts, shares_in_words(post), trust]))


def _screened(options: Namespace) -> xr.Dataset:
    data = training_data(options)
    if options.p_value is None and options.top is None:
        return data
    given = {k: v for k, v in taken_by(gx.screen, options).items() if v is not None}
    data = gx.screen(data, **given)
    if data.sizes["gene"] == 0:
        raise ValueError("There is nothing to fit after screening.")
    logger.info("%s genes pass screening.", f"{data.sizes['gene']:,}")
    return data


def check(options: Namespace) -> None:
    """Take fit's arguments, and show what was read without sampling."""
    text = ""
    try:
        with running_blocks(None, not options.quiet), collected_warnings() as doubts:
            data = _screened(options)
        text = describe_in(data, options.terms)
    finally:
        for kind, words in doubts:
            if not text or (True, words) not in map(tuple, data.encoding.get(HISTORY, ())):
                warn(words, kind)
    print_text(text)
    check_fittable(data)


def fit(options: Namespace) -> None:
    """Fit genes and phenotypes from files, and save the posterior."""
    check_output(options, check_netcdf)
    with working(options) as where:
        data = _screened(options)
        post = gx.sample(data, **taken_by(gx.sample, options, **where))
    datasets.write(post := post.assign_attrs(outcome=options.outcome), options.output)
    if not options.quiet and is_read_by_locus(post):
        logger.info("%s\n\n%s\n", _leading_loci(gx.loci(post), None, 5), _sizes(post, None))
    if words := amplification_in_words(post):
        logger.info("%s", words)
    logger.info(
        "Saved %s, with %d selected effects.", options.output, count_selected(gx.select(post))
    )


def summary(options: Namespace) -> None:
    """Print the verdict, the loci and their effects, the ranked effects and the credible sets."""
    check_output(options)
    post = stored_posterior(options.posterior)
    table = gx.summary(post, **taken_by(gx.summary, options))
    loci = gx.loci(post) if options.loci or is_read_by_locus(post) else None
    if options.output is not None:
        write_table(
            loci[: options.top] if options.loci and loci is not None else table, options.output
        )
    print_text(options.terms(gx.diagnose(post).verdict.item()) + "\n")
    if words := in_words(recorded_checks(post), Model.of(post)):
        print_text(options.terms(words) + "\n")
    if words := amplification_in_words(post):
        print_text(f"{words}\n")
    if loci is not None:
        print_text(
            f"{_leading_loci(loci, options.top, 10)}\n\n{_sizes(post, options.top)}\n\nEffects"
        )
    shown = table if options.top else table[table.selected | (table.index < 20)]
    if "case" in post.attrs:
        print_text(f"Odds of {post.case!r} against {post.control!r}")
    print_text(for_reading(shown).to_string(index=False, float_format="{:.3g}".format))
    if references := {c.factor: c.reference for c in columns_of(post, "env") if c.reference}:
        listed = ", ".join(f"{factor}[{level}]" for factor, level in references.items())
        print_text(f"A level's effect here is the difference from the reference level: {listed}.")
    if Method(post.method).spike and len(sets := sets_for_reading(post).query("size > 1")):
        sets = sets.assign(genes=sets.genes.map(few)).drop(columns="lead").reset_index()
        print_text(
            f"\nCredible sets of several genes\n{sets.to_string(index=False, float_format='{:.3g}'.format)}"
        )


def predict(options: Namespace) -> None:
    """Predict the outcome of new samples, with intervals. After a trial, their genes are enough."""
    check_output(options)
    post = stored_posterior(options.posterior)
    data = new_samples(options, post)
    predicted = gx.predict(post, data, **taken_by(gx.predict, options))
    table = predicted.to_dataframe()
    table = table[[predicted.name, "lower", "upper", *table.filter(PLOT_LABELS)]]
    if options.output is None:
        print_data(table.to_csv(lineterminator="\n"))
    else:
        write_table(table, options.output)


def cross_validate(options: Namespace) -> None:
    """Measure how well a fit predicts new individuals, cells, trials or families."""
    check_output(options)
    with working(options) as where:
        data, own = training_data(options), taken_by(gx.cross_validate, options, **where)
        scores = gx.cross_validate(data, options.method, **own)
    means = scores.drop_dims("sample").mean("fold").reset_coords(drop=True).to_dataframe()
    print_text(
        f"Means over {scores.sizes['fold']} folds\n{means.to_string(float_format='{:.3g}'.format)}"
    )
    if options.output is not None:
        table = scores.predicted[0].to_dataframe().assign(observed=data.y.values)
        table = table.rename(columns={"sample_fold": "fold"})
        write_table(table.filter([*PLOT_LABELS, "fold", "observed", "predicted"]), options.output)


def report(options: Namespace) -> None:
    """Write a self-contained HTML report."""
    check_output(options)
    write_report(stored_posterior(options.posterior), options.output, options.terms)
    logger.info("Wrote %s.", options.output)

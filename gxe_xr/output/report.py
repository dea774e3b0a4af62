"""One self-contained HTML page about a posterior. Its layout and prose are in report.html.jinja."""

import base64
import io
import json
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import jinja2
import numpy as np
import pandas as pd
import xarray as xr

from ..checks.convergence import diagnose
from ..checks.traps import in_words, recorded_checks
from ..data.factors import columns_of
from ..data.groups import SUBJECT
from ..data.history import DESCRIPTION
from ..errors import InterpretationWarning, listed
from ..findings.amplification import amplification_in_words, amplification_table, has_amplification
from ..findings.loci import loci_for_reading
from ..intervals import credible_interval
from ..model import Method, Model, settings_of
from ..posterior.checking import as_posterior, require_unique, terms_of
from ..posterior.records import distinct
from ..schema import DRAW_DIMS
from ..system.files import PathLike, refuse_to_replace, replacing, start_of, writable_path
from . import plots
from .answer import LIKELY, MOST_DRAWN, Answer, recorded_shares, shares_in_words
from .plots.data import profiled_genes
from .plots.reaction import draw_curve, draw_effects
from .summary import against_reference, for_reading, sets_for_reading, summary

TITLE = "Gene-environment interactions"
MOST_NAMED, LEVELS_ACROSS = 20, 7
MEANINGS = {
    "main": "the average effects of the genes that the model finds",
    "dominance[main]": "heterozygotes that are not midway, or curves in the genes' values",
    "amplification": "E scaling all of those alike",
    "background": "average differences between lines or relatives that no found locus explains",
    "background × E": "differences in how they respond to E, in patterns that many share, likewise",
    "groups": "the named groups, such as blocks or families",
    "environment": "the E factors themselves",
    "covariates": "the covariates",
    "genes": "main effects and background together",
    "G×E": "all the parts by which genes or lines differ with E, together",
}


def _column_styles(table: pd.DataFrame) -> list[dict[str, str | None]]:
    def style(column: pd.Series) -> str | None:
        if column.dtype.kind in "if" or column.name in ("span", "average effect"):
            return "number"
        return "interval" if column.astype(str).str.contains("\n(", regex=False).all() else None

    return [{"class": style(column)} for _, column in table.items()]


def _image(ax: Any) -> dict[str, Any]:
    """Return the attributes that embed a plot, and close it."""
    from matplotlib import pyplot

    ax.figure.savefig(buffer := io.BytesIO(), format="png", dpi=150)
    pyplot.close(ax.figure)
    source = f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"
    return {"src": source, "width": round(100 * ax.figure.get_figwidth())}


def _loci(answer: Answer) -> pd.DataFrame:
    table = loci_for_reading(answer.loci).rename(columns={"any": "any effect", "snps": "SNPs"})
    if "effect" in answer.loci:
        table["average effect"] = list(map(answer.size, answer.loci.effect))
        table["sign change"] = answer.loci.sign_change.round(2).to_numpy()
    if answer.post.sizes["chain"] > 1:
        table["chains agree"] = ["yes" if each else "no" for each in answer.loci.agree]
    return table


def _by_level(answer: Answer) -> Iterator[tuple[str, Any, list[pd.DataFrame]]]:
    """Yield each factor with its plot, and its table in parts that fit the page."""
    for factor in answer.factors:
        table = answer.by_level(factor, "\n")
        levels = np.arange(3, table.shape[1])
        parts = [
            table.iloc[:, [0, 1, *[2] * int(part[0] == 3), *part]]
            for part in np.array_split(levels, -(-len(levels) // LEVELS_ACROSS))
        ]
        yield factor, draw_effects(answer, factor, MOST_DRAWN), parts


def _shares(post: xr.Dataset) -> pd.DataFrame:
    rows = [
        (
            term,
            f"{row['median']:.1%}",
            f"{row.lower:.1%} to {row.upper:.1%}",
            MEANINGS.get(term, "the found genes' changes with that factor"),
        )
        for term, row in recorded_shares(post).iterrows()
    ]
    return pd.DataFrame(rows, columns=["part", "share", "95% interval", "what it is"])


def _checks(post: xr.Dataset, model: Model, terms: Callable[[str], str]) -> dict[str, Any]:
    diagnosis, checks, rows = diagnose(post), recorded_checks(post), []
    for check in checks:
        otherwise = "not checked" if check.finding.startswith("not checked") else "passed"
        rows.append((check.name, "flagged" if check.flagged else otherwise, check.finding))
    return {
        "converged": bool(diagnosis.converged),
        "verdict": terms(diagnosis.verdict.item()),
        "checks": pd.DataFrame(rows, columns=["check", "result", "finding"]),
        "flagged": [check.name for check in checks if check.flagged],
        "advice": terms(in_words(checks, model)),
    }


def _single_effects(post: xr.Dataset, method: Method) -> dict[str, Any]:
    with warnings.catch_warnings(action="ignore", category=InterpretationWarning):
        table = summary(post)  # the page itself shows the credible sets
    hidden = ["selected", "mean", "sd", *["inclusion"] * (not method.spike)]
    shown = for_reading(table).drop(columns=hidden, errors="ignore")
    shown["effect"] = against_reference(post, shown.effect)
    if "counted_allele" in shown:
        shown.insert(1, "allele", shown.pop("counted_allele"))
    columns = terms_of(post).columns
    factor_of = {
        effect: name.removeprefix("interaction[").removesuffix("]")
        for name, own in reversed(columns.items())
        for effect in np.append(post.effect, terms_of(post).labels)[
            np.tile(own & terms_of(post).interacts, 2)
        ]
    }
    interactions = table[table.selected & table.effect.isin(factor_of)]
    pairs = zip(interactions.gene, interactions.effect.map(factor_of), strict=True)
    return {
        "selected": shown[table.selected],
        "others": shown[~table.selected],
        "main_effects": table.selected.sum() - len(interactions),
        "interactions": list(dict.fromkeys(pairs)),
    }


def _sets(post: xr.Dataset) -> pd.DataFrame:
    sets = sets_for_reading(post).reset_index().drop(columns="lead")
    return sets.assign(genes=[listed(names, MOST_NAMED) for names in sets.genes])


def _fixed_effects(post: xr.Dataset) -> pd.DataFrame:
    rows = [
        (label, float(post[name][..., i].median(DRAW_DIMS)), *bounds.tolist())
        for name, dim in [("theta", "env"), ("alpha", "covariate")]
        if post.sizes[dim]
        for i, (label, bounds) in enumerate(
            zip(post[dim].values, credible_interval(post, variable=name).values, strict=True)
        )
    ]
    ratio = Model.of(post).trait.ratio
    table = pd.DataFrame(rows, columns=["column", ratio or "median", "lower", "upper"])
    table["column"] = against_reference(post, table.column)
    if ratio:
        table.iloc[:, 1:] = np.exp(table.iloc[:, 1:].to_numpy(float).clip(max=700))
    return table


def _facts(post: xr.Dataset, model: Model) -> dict[str, str | None]:
    """Say what was fitted. The page leaves out a fact that is empty."""
    trait, settings = model.trait, settings_of(post)
    columns = columns_of(post, "env") + columns_of(post, "covariate")
    references = {column.factor: column.reference for column in columns if column.level}
    unit = "rows" if SUBJECT in np.ravel(post.coords.get("group_name", "")) else "samples"
    return {
        "Method": f"{model.method.name} ({model.errors.words.format(model.quantile)})",
        "Adjusted for": ", ".join(model.adjust) or "nothing: this is the paper's model",
        "Chosen from the data": post.attrs.get("choice"),
        "Outcome": post.attrs.get("outcome", "y"),
        "Trait": trait.words.format(**trait.settled),
        "Data": f"{post.attrs['samples']:,} {unit}, {post.sizes['gene']:,} genes"
        + " after screening" * ("p_value" in post.coords)
        + f", with {model.dropped:,} more allowed for" * bool(model.dropped),
        "E factors": ", ".join(post.env.values) or "none",
        "Covariates": ", ".join(post.covariate.values) or "none",
        "Reference levels": ", ".join(f"{factor}: {level}" for factor, level in references.items())
        or "none",
        "Draws": f"{post.sizes['chain']} chains of {post.sizes['draw']:,}, thinned by "
        f"{settings.thin}, after {settings.warmup:,} iterations of warm-up",
        "Priors": ", ".join(f"{name} {value}" for name, value in json.loads(post.priors).items())
        + "; on standardised data" * model.standardize,
        "Seed": ", ".join(dict.fromkeys(run["seed"] for run in distinct(post, "run")))
        or str(settings.seed),
        "Version": f"gxe_xr {post.attrs.get('gxe_xr_version', 'of unknown version')}",
    }


def _content(post: xr.Dataset, terms: Callable[[str], str]) -> dict[str, Any]:
    """Gather what the template shows."""
    method = (model := Model.of(post)).method
    answer = Answer.of(post) if method.spike and distinct(post, "linkage") else None
    return {
        "title": f"{TITLE}: {post.attrs.get('outcome', method.name)}",
        "post": post,
        "method": method,
        "trait": model.trait,
        "answer": answer,
        "loci": _loci(answer) if answer and len(answer.loci) else None,
        "by_level": _by_level(answer) if answer else (),
        "explained": shares_in_words(post),
        "shares": _shares(post),
        "amplified": amplification_in_words(post),
        "amplification": amplification_table(post) if has_amplification(post) else None,
        **_checks(post, model, terms),
        **_single_effects(post, method),
        "sets": _sets(post) if method.spike else None,
        "profiled_genes": profiled_genes(post),
        "fixed_effects": _fixed_effects(post),
        "description": post.encoding.get(DESCRIPTION),
        "facts": _facts(post, model),
    }


def write_report(post: xr.Dataset, path: PathLike, terms: Callable[[str], str]) -> None:
    """Do as `report` does, with the advice put in other terms, such as the command line's."""
    post, _ = as_posterior(post), writable_path(path)
    require_unique(post, "gene", "effect")
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        extensions=["jinja2.ext.do"],
    )
    templates.filters["commas"] = "{:,}".format
    templates.globals.update(
        plots=plots,
        draw_curve=draw_curve,
        image=_image,
        column_styles=_column_styles,
        likely=LIKELY,
    )
    page = templates.get_template("report.html.jinja").render(_content(post, terms))
    with replacing(path) as partial:
        partial.write_text(page, "utf-8")


def report(post: xr.Dataset, path: PathLike) -> None:
    """Write one HTML page, which needs no network or other file.

    It opens with the answer in a few sentences, the loci, and their effects in each environment. Then come
    the variance explained, the checks, the single genes' effects, what was read, and the settings.

    Parameters
    ----------
    post
        A posterior.
    path
        The file. An earlier report is replaced, and any other file refused.
    """
    refuse_to_replace(
        path, lambda old: f"<title>{TITLE}".encode() in start_of(old, 1000), "a report"
    )
    write_report(post, path, str)

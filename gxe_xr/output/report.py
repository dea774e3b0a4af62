"""One self-contained HTML page about a posterior."""

import warnings
from collections.abc import Callable, Iterator

import xarray as xr

from ..checks.convergence import diagnose
from ..checks.traps import recorded_checks
from ..data.description import describe
from ..data.history import DESCRIPTION
from ..errors import InterpretationWarning
from ..model import Method
from ..posterior.checking import as_posterior, require_unique
from ..posterior.records import distinct
from ..system.files import PathLike, refuse_to_replace, replacing, start_of, writable_path
from .answer import Answer
from .pages import details, findings
from .pages.elements import page, tag
from .summary import summary

TITLE = "Gene-environment interactions"


def _cautions(post: xr.Dataset, answer: Answer | None, *, converged: bool) -> Iterator[str]:
    if not converged:
        trust = answer.trust() if answer else ""
        yield tag(
            "p",
            f"The sampler's chains have not converged in every detail. {trust} See Checks.",
            "verdict",
        )
    if flagged := [check.name for check in recorded_checks(post) if check.flagged]:
        words = f"The model may not suit these data ({', '.join(flagged)}), so some findings may be false."
        yield tag("p", f"{words} See Checks.", "verdict")
    elif converged:
        yield tag(
            "p",
            "The sampler has converged, and no check of the model is flagged.",
            "verdict passed",
        )


def write_report(post: xr.Dataset, path: PathLike, terms: Callable[[str], str]) -> None:
    """Do as `report` does, with the advice put in other terms, such as the command line's."""
    post, _ = as_posterior(post), writable_path(path)
    require_unique(post, "gene", "effect")
    method, diagnosis = Method.named(post.method), diagnose(post)
    with warnings.catch_warnings(action="ignore", category=InterpretationWarning):
        table = summary(post)  # the page itself shows the credible sets
    answer = Answer.of(post) if method.spike and distinct(post, "linkage") else None
    sections = {
        "The answer": [
            *findings.opening(post, answer, table[table.selected]),
            *_cautions(post, answer, converged=bool(diagnosis.converged)),
        ],
        "Loci": list(findings.loci(answer)) if answer else [],
        "How large, and where": list(findings.effects(answer)) if answer else [],
        "Variance explained": list(findings.variance(post)),
        "Checks": list(details.checks(post, diagnosis, terms)),
        "Single genes": [
            *(findings.places(answer) if answer and len(table) else ()),
            *details.effects(post, table, method),
            *(details.effect_plots(post, table, method) if len(table) else ()),
            *details.fixed_effects(post),
        ],
        "What was read": [tag("pre", describe(post))] * (DESCRIPTION in post.encoding),
        "Settings": list(details.settings_of(post)),
    }
    title = f"{TITLE}: {post.attrs.get('outcome', method.name)}"
    with replacing(path) as partial:
        partial.write_text(page(title, sections), "utf-8")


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

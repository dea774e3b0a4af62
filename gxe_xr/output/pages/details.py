"""The report's later sections: single effects, the checks and the settings."""

import json
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
import xarray as xr

from ...checks.traps import in_words, recorded_checks
from ...data.factors import columns_of
from ...data.groups import SUBJECT
from ...data.traits import trait_of
from ...errors import listed
from ...intervals import credible_interval
from ...model import Method, Settings
from ...posterior.records import distinct
from ...schema import DRAW_DIMS, MAIN
from .. import plots
from ..plots.data import profiled_genes
from ..summary import against_reference, for_reading, sets_for_reading
from .elements import figure, table_of, tag

MOST_NAMED = 20


def effects(post: xr.Dataset, table: pd.DataFrame, method: Method) -> Iterator[str]:
    """List the single effects, and the credible sets."""
    hidden = ["selected", "mean", "sd", *["inclusion"] * (not method.spike)]
    shown = for_reading(table).drop(columns=hidden, errors="ignore")
    shown["effect"] = against_reference(post, shown.effect)
    if "counted_allele" in shown:
        shown.insert(1, "allele", shown.pop("counted_allele"))
    by_inclusion = "an inclusion probability of at least 0.5, or as the lead of a certain locus"
    rule = by_inclusion if method.spike else "a 95% interval that excludes 0"
    rule += ", or being in a gene that has one" * method.prior.selects_genes
    yield tag("h3", "Selected effects")
    yield tag(
        "p",
        f"{table.selected.sum():,} selected, by {rule}. A main effect is the gene's effect at the average "
        "environment. An interaction with a level is the difference from the reference level, and not "
        "the effect in that level. Intervals hold 95%.",
    )
    if table.selected.any():
        yield table_of(shown[table.selected])
    if not table.selected.all():
        yield tag("h3", "Next in line") + table_of(shown[~table.selected].head(10))
    if method.spike:
        sets = sets_for_reading(post).reset_index()
        yield tag("h3", "Credible sets")
        yield tag(
            "p",
            "At least one gene of a set has the effect, with the probability shown. The data "
            "cannot tell which."
            if len(sets)
            else "No set of correlated genes reaches a probability of 0.95.",
        )
        if len(sets):
            genes = sets.genes.map(lambda names: listed(names, MOST_NAMED))
            yield table_of(sets.assign(genes=genes).drop(columns="lead"))


def fixed_effects(post: xr.Dataset) -> Iterator[str]:
    """List the effects of E and W themselves."""
    rows = [
        (label, float(post[name][..., i].median(DRAW_DIMS)), *bounds.tolist())
        for name, dim in [("theta", "env"), ("alpha", "covariate")]
        if post.sizes[dim]
        for i, (label, bounds) in enumerate(
            zip(post[dim].values, credible_interval(post, variable=name).values, strict=True)
        )
    ]
    ratio = trait_of(post).ratio
    table = pd.DataFrame(rows, columns=["column", ratio or "median", "lower", "upper"])
    table["column"] = against_reference(post, table.column)
    if ratio:
        table.iloc[:, 1:] = np.exp(table.iloc[:, 1:].to_numpy(float).clip(max=700))
    if rows:
        yield tag("h3", "E factors and covariates") + table_of(table)


def effect_plots(post: xr.Dataset, table: pd.DataFrame, method: Method) -> Iterator[str]:
    """Draw the leading single effects."""
    if method.spike:
        yield figure(
            plots.plot_inclusion(post), "Inclusion probabilities; a dot marks a selected effect."
        )
    yield figure(plots.plot_forest(post), "The leading effects, in the units of the data.")
    factor_of = {column.label: column.factor for column in columns_of(post, "env")}
    # With a spike, the loci's effects take their place: one SNP's can be zero where its locus's is certain.
    interactions = table[table.selected & (table.effect != MAIN) & (not method.spike)]
    pairs = dict.fromkeys(zip(interactions.gene, interactions.effect.map(factor_of), strict=True))
    for gene, factor in list(pairs)[:3]:
        yield figure(
            plots.plot_gene_effect(post, gene, factor), f"The effect of {gene} across {factor}."
        )
    for gene in profiled_genes(post):
        yield figure(
            plots.plot_outcome(post, gene)[0], f"The outcome as observed, by {gene} and E."
        )


def checks(post: xr.Dataset, diagnosis: xr.Dataset, terms: Callable[[str], str]) -> Iterator[str]:
    """Tell whether the chains have converged, and whether the model suits the data."""
    yield tag("h3", "Have the chains converged?")
    yield tag(
        "p", terms(diagnosis.verdict.item()), "verdict passed" if diagnosis.converged else "verdict"
    )
    yield tag(
        "p",
        "The chains are independent runs of the sampler. R-hat compares them, and is near 1 if they agree. "
        "The effective sample size is the number of independent draws that they are worth.",
    )
    if post.sizes["gene"]:
        yield figure(plots.plot_trace(post)[0], "Traces. Chains that agree overlap.")
    if post.sizes["gene"] and min(post.sizes[dim] for dim in DRAW_DIMS) > 1:
        yield figure(plots.plot_psrf(post), "The paper's version of R-hat, as the chains grow.")
    if not (found := recorded_checks(post)):
        return
    rows = [
        (
            c.name,
            "flagged"
            if c.flagged
            else "not checked"
            if c.finding.startswith("not checked")
            else "passed",
            c.finding,
        )
        for c in found
    ]
    yield tag("h3", "Does the model suit the data?")
    if words := in_words(found, Settings.from_attrs(post.attrs)):
        yield tag("p", terms(words), "verdict")
    yield table_of(pd.DataFrame(rows, columns=["check", "result", "finding"]))
    yield figure(
        plots.plot_residuals(post)[0],
        "The residuals' median and their 10th to 90th percentiles, over the fitted scale of the noise. "
        "A bend suggests curvature, and a changing width unequal noise or another scale.",
    )


def settings_of(post: xr.Dataset) -> Iterator[str]:
    """Say what was fitted."""
    settings, trait = Settings.from_attrs(post.attrs), trait_of(post)
    columns = columns_of(post, "env") + columns_of(post, "covariate")
    references = {column.factor: column.reference for column in columns if column.level}
    likelihood = settings.errors.words.format(settings.quantile)
    unit = "rows" if SUBJECT in np.ravel(post.coords.get("group_name", "")) else "samples"
    facts = {
        "Method": f"{settings.method.name} ({likelihood})",
        "Adjusted for": ", ".join(settings.adjust) or "nothing: this is the paper's model",
        **({"Chosen from the data": post.attrs["choice"]} if "choice" in post.attrs else {}),
        "Outcome": post.attrs.get("outcome", "y"),
        **({"Trait": trait.words.format(**trait.settled)} if trait.words else {}),
        "Data": f"{post.attrs['samples']:,} {unit}, {post.sizes['gene']:,} genes"
        + " after screening" * ("p_value" in post.coords)
        + f", with {settings.dropped:,} more allowed for" * bool(settings.dropped),
        "E factors": ", ".join(post.env.values) or "none",
        "Covariates": ", ".join(post.covariate.values) or "none",
        "Reference levels": ", ".join(f"{factor}: {level}" for factor, level in references.items())
        or "none",
        "Draws": f"{post.sizes['chain']} chains of {post.sizes['draw']:,}, thinned by "
        f"{settings.thin}, after {settings.warmup:,} iterations of warm-up",
        "Priors": ", ".join(f"{name} {value}" for name, value in json.loads(post.priors).items())
        + "; on standardised data" * settings.standardize,
        "Seed": ", ".join(dict.fromkeys(run["seed"] for run in distinct(post, "run")))
        or settings.seed,
        "Version": f"gxe_xr {post.attrs.get('gxe_xr_version', 'of unknown version')}",
    }
    rows = "".join(f"<tr>{tag('th', k)}{tag('td', v)}</tr>" for k, v in facts.items())
    yield f"<table>{rows}</table>"

"""Plots of what a posterior has recorded of its data."""

from typing import Any

import numpy as np
import xarray as xr

from ...errors import few
from ...posterior.checking import as_posterior
from ...posterior.records import findings, fitted_labels
from .canvas import ACCENT, DARK, LIGHT, label_text, new_panels

GENOTYPES = ["-1", "0", "1", "2", "low", "middle", "high"]


def plot_residuals(post: xr.Dataset) -> np.ndarray:
    """Draw the residuals' median and 10th to 90th percentiles, along the fit and the first E factors.

    Parameters
    ----------
    post
        A result of `sample`, which records them. For each sample's own, see `check_model`.

    Returns
    -------
    numpy.ndarray
        The axes of a new figure.
    """
    profiles = list({p["along"]: p for p in findings(as_posterior(post), "residuals")}.values())
    if not profiles:
        raise ValueError("`post` has no record of its residuals. Use check_model(post, data).")
    axes = new_panels(len(profiles))
    for ax, profile in zip(axes, profiles, strict=True):
        x, lower, median, upper = np.transpose(profile["points"])
        ax.axhline(0, color="grey", linewidth=0.8)
        ax.vlines(x, lower, upper, LIGHT, linewidth=3)
        ax.plot(x, median, "o", color=DARK, markersize=4)
        if count := len(levels := profile.get("levels", ())):
            ax.set_xticks(
                range(count), map(label_text, levels), rotation=90 * (count > 3), fontsize="small"
            )
            ax.set_xlim(-0.5, count - 0.5)
        ax.set_xlabel(label_text(profile["along"]))
    axes[0].figure.supylabel("Residual", fontsize="medium")
    return axes


def profiled_genes(post: xr.Dataset) -> dict[Any, Any]:
    """Return the recorded outcomes by genotype, under the genes' present labels."""
    recorded = {profile["gene"]: profile["panels"] for profile in findings(post, "outcomes")}
    present = (
        dict(zip(fitted_labels(post, "gene"), post.gene.values.tolist(), strict=True))
        if recorded
        else {}
    )
    return {present[gene]: panels for gene, panels in recorded.items() if gene in present}


def plot_outcome(post: xr.Dataset, gene: Any = None) -> np.ndarray:
    """Draw the observed risk, or Kaplan-Meier curves, by a gene's genotype and its leading E factor.

    Parameters
    ----------
    post
        The posterior of a binary or survival trait. It records these for its three leading genes.
    gene
        One of those. The default is the first.

    Returns
    -------
    numpy.ndarray
        The axes of a new figure, one for each level of E.
    """
    from scipy.stats import binomtest

    post = as_posterior(post)
    profiles = profiled_genes(post)
    gene = next(iter(profiles), None) if gene is None else gene
    if gene not in profiles:
        raise ValueError(
            "`post` records outcomes by genotype only for the leading genes of a binary or survival "
            f"trait, here {few(profiles) or 'none'}."
        )
    axes = new_panels(len(profiles[gene]))
    order = sorted(
        {row[0] for rows in profiles[gene].values() for row in rows}, key=GENOTYPES.index
    )
    for ax, (stratum, rows) in zip(axes, profiles[gene].items(), strict=True):
        for genotype, count, found in rows:
            place = order.index(genotype)
            if counted := isinstance(found, int):
                ax.vlines(place, *binomtest(found, count).proportion_ci(method="wilson"), DARK)
                ax.plot(place, found / count, "o", color=DARK)
            else:
                colour, label = (LIGHT, DARK, ACCENT)[place % 3], f"{genotype} (n = {count})"
                ax.step(*np.transpose(found), where="post", color=colour, label=label)
        if counted:
            ax.set_xticks(range(len(order)), order)
            ax.set(xlim=(-0.5, len(order) - 0.5), xlabel=label_text(gene))
        else:
            ax.legend(title=label_text(gene), fontsize="small", title_fontsize="small")
            ax.set(xlabel="Time", ylim=(0, 1.02))
        ax.set_title(label_text(stratum), fontsize="medium")
    axes[0].set_ylabel(
        "Share of cases, with 95% interval" if counted else "Share without the event"
    )
    return axes

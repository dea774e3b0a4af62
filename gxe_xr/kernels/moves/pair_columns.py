"""The columns of two genes, along directions in which the individuals' background effects make way.

Line and kinship effects adapt to whichever genes are included, and then hold them in place. A *link* lets
one such term stand in for part of some effects of any gene: a fixed linear map takes the gene to the
term's effects that mimic it, and these fall as the gene's rise. That shear has a Jacobian of 1.
"""

import numpy as np

from ...arrays import Floats, Singles
from ..compiler.decorators import step, vectorised
from ..numerics.vectors import add_scaled, copy, dot, load_gene, multiply
from ..structs import COMPONENTS, END_EFFECT, FIRST_EFFECT, MAP, MULTIPLIERS, TERM, Chain
from ..updates.background import places


@vectorised
def mixed_dot(u: Singles, v: Floats) -> float:
    """Return u'v."""
    total = 0.0
    for i in range(len(v)):
        total += np.float64(u[i]) * v[i]
    return total


@step
def mimic(c: Chain, link: int, left: Floats, out: Floats) -> None:
    """Write the term's effects that stand in for what is left of a gene, and take them from it."""
    terms, m, t = c.background, len(left), c.links.term[link, TERM]
    start, maps = terms.shape[t, COMPONENTS], c.links.maps[c.links.term[link, MAP] :]
    size = len(terms.effects[places(terms, t, terms.bounds[t, MULTIPLIERS])])
    for a in range(size):
        out[a] = maps[a] * left[a] if start < 0 else mixed_dot(maps[a * m : (a + 1) * m], left)
    if start < 0:
        add_scaled(left, -1.0, out)
        return
    for a in range(size):
        add_scaled(left, -out[a], terms.components[start + a * m : start + (a + 1) * m])


@step
def load_side(c: Chain, j: int, side: int) -> None:
    """Write gene j's columns, and the effects that make way for it."""
    links, pair, z, gene, taken = c.links, c.pair, c.design.z, c.work.gene, c.work.donor
    columns, left = pair.columns[side * len(z) :], c.work.weighted_gene[: len(links.row)]
    load_gene(c.genes, j, gene)
    for e in range(len(z)):
        multiply(gene, z[e], columns[e])
    for link in range(len(links.term)):
        first, end = links.term[link, FIRST_EFFECT], links.term[link, END_EFFECT]
        if link == 0 or links.term[link - 1, FIRST_EFFECT] != first:
            for a in range(len(left)):
                left[a] = gene[links.row[a]]
        mimic(c, link, left, pair.mimics[link, side])
        if link + 1 == len(links.term) or links.term[link + 1, FIRST_EFFECT] != first:
            individual = c.background.level[links.term[link, TERM]]
            for i in range(len(individual)):
                taken[i] = gene[i] - left[individual[i]]
            for e in range(first, end):
                # The background is not amplified, as the first row of z may be.
                subtract_product(columns[e, : c.design.n], taken, z[e] if e else c.work.ones)


@vectorised
def subtract_product(target: Floats, u: Floats, v: Floats) -> None:
    """Subtract u ∘ v."""
    for i in range(len(target)):
        target[i] -= u[i] * v[i]


@step
def fill_background_prior(c: Chain) -> None:
    """Write the precision that the background's prior gives the columns, and its gradient at the base."""
    links, pair, terms, n_effects = c.links, c.pair, c.background, len(c.design.z)
    copy(pair.pull, pair.pull, 0.0)
    for a in range(len(pair.prior)):
        copy(pair.pull, pair.prior[a])
    for link in range(len(links.term)):
        t, first = links.term[link, TERM], links.term[link, FIRST_EFFECT]
        end, rows = links.term[link, END_EFFECT], terms.bounds[t, MULTIPLIERS]
        mixing, own = links.mixing[link], pair.mimics[link]
        for side in range(2):
            for r in range(terms.bounds[t + 1, MULTIPLIERS] - rows):
                pull = dot(terms.effects[places(terms, t, rows + r)], own[side]) / terms.variance[t]
                for e in range(first, end):
                    pair.pull[side * n_effects + e] += mixing[e, r] * pull
            for other in range(2):
                overlap = dot(own[side], own[other]) / terms.variance[t]
                for e in range(first, end):
                    row = pair.prior[side * n_effects + e, other * n_effects :]
                    for f in range(first, end):
                        row[f] += overlap * dot(mixing[e], mixing[f])
    for a in range(len(pair.prior)):
        pair.pull[a] += dot(pair.prior[a], pair.before)


@step
def make_way(c: Chain, side: int, change: Floats) -> None:
    """Let the background make way for a change in one gene's effects."""
    links, terms = c.links, c.background
    for link in range(len(links.term)):
        t = links.term[link, TERM]
        rows = terms.bounds[t, MULTIPLIERS]
        for r in range(terms.bounds[t + 1, MULTIPLIERS] - rows):
            by = 0.0
            for e in range(links.term[link, FIRST_EFFECT], links.term[link, END_EFFECT]):
                by += links.mixing[link, e, r] * change[e]
            add_scaled(terms.effects[places(terms, t, rows + r)], -by, c.pair.mimics[link, side])

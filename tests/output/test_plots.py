import io
import itertools

import matplotlib.pyplot as plt
import numpy as np
import pytest

import gxe_xr as gx

from ..cases import posterior_with


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def labels(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def test_heat_map_and_forest_show_the_posterior(post):
    ax = gx.plot_inclusion(post)
    np.testing.assert_array_equal(
        ax.images[0].get_array(), gx.inclusion_probability(post).sel(gene=labels(ax))
    )
    ax, table = gx.plot_forest(post, top=3), gx.summary(post, top=3)
    assert labels(ax)[:2] == ["g1 × main", "g2 × age"]
    np.testing.assert_allclose(
        np.array(ax.collections[0].get_segments())[..., 0], table[["lower", "upper"]]
    )


def test_gene_effect_spans_the_data(post, tables):
    x, y = gx.plot_gene_effect(post, "g2", "age").lines[-1].get_data()
    assert (x[0], x[-1]) == (tables["env"].age.min(), tables["env"].age.max())
    assert np.polyfit(x, y, 1)[0] == pytest.approx(0.1, abs=0.02)
    ticks = gx.plot_gene_effect(post, "g1", "site").get_xticklabels()
    assert [tick.get_text() for tick in ticks] == ["east", "north", "west"]


def test_traces_and_psrf(post):
    axes = gx.plot_trace(post, top=1)
    np.testing.assert_array_equal(
        axes[2].lines[1].get_ydata(), post.beta.sel(chain=1, gene="g1", effect="main")
    )
    first = gx.plot_psrf(post).lines[0].get_ydata()
    np.testing.assert_array_equal(first, gx.psrf(post).sel(gene="g1", effect="main"))


def test_ten_thousand_genes_with_awkward_labels_stay_legible():
    rng = np.random.default_rng(0)
    post = posterior_with(
        rng.normal(size=(2, 20, 10_000, 3)) * (rng.random((2, 20, 10_000, 3)) < 0.1)
    )
    post = post.assign_coords(
        gene=[f"$\\broken{{{j}$ " + "long" * 30 + str(j) for j in range(10_000)],
        chromosome=("gene", np.repeat(["10", "X", "2", "1"], 2500)),
        position=("gene", np.arange(10_000)),
    )
    for plot in (gx.plot_inclusion, gx.plot_forest, gx.plot_psrf, gx.plot_genome):
        ax = plot(post)
        ax.figure.savefig(io.BytesIO())
        boxes = [label.get_window_extent() for label in ax.get_yticklabels()]
        assert not any(a.overlaps(b) for a, b in itertools.pairwise(boxes))
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["1", "2", "10", "X"]

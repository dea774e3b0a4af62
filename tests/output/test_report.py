from html.parser import HTMLParser

import pandas as pd
import pytest

import gxe_xr as gx

from ..cases import QUICK


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text.append(data)


@pytest.mark.parametrize(("method", "chains", "figures"), [("RBSG-SS", 2, 6), ("BL", 1, 3)])
def test_page_is_self_contained_and_labels_stay_text(tables, tmp_path, method, chains, figures):
    name = '<script>"a&b"</script> $\\x$'
    data = gx.make_data(**tables | {"genes": tables["genes"].rename(columns={"g2": name})})
    data = data.assign_coords(chromosome=("gene", list("111222")), position=("gene", range(6)))
    post = gx.sample(data, method, **QUICK | {"chains": chains})
    gx.report(post, tmp_path / "page.html")
    page = Page(tmp_path / "page.html")
    assert name in page.text and gx.diagnose(post).verdict.item() in page.text
    assert not {"script", "link"} & {tag for tag, _ in page.tags}
    links = [attrs["href"] for tag, attrs in page.tags if tag == "a"]
    assert links == [f"#{attrs['id']}" for tag, attrs in page.tags if tag == "section"]
    assert ("Loci" in page.text) == (method == "RBSG-SS")
    assert method == "BL" or page.text.index("Loci") < page.text.index("Selected effects")
    images = [attrs["src"] for tag, attrs in page.tags if tag == "img"]
    assert len(images) >= figures and all(source.startswith("data:image/png") for source in images)


def test_factors_levels_and_the_outcome_stay_text_too(tables, tmp_path):
    env = tables["env"].assign(site=lambda t: '"><u>' + t.site.astype(str)).add_prefix("<u>")
    post = gx.sample(gx.make_data(**tables | {"env": env}), **QUICK)
    gx.report(post.assign_attrs(outcome="</title><u>{{ 1 + 1 }}"), tmp_path / "page.html")
    page = Page(tmp_path / "page.html")
    assert "u" not in {tag for tag, _ in page.tags}
    assert "Gene-environment interactions: </title><u>{{ 1 + 1 }}" in page.text
    assert "By <u>age" in page.text and not any("&lt;" in text for text in page.text)
    gx.report(post, tmp_path / "page.html")  # it knows its own page, and replaces it


def test_labels_stay_text_in_a_spreadsheet(tmp_path):
    retyped = [
        "=1+1",
        "+A1",
        "-x",
        "@a",
        "MARCH1",
        "SEPT2",
        "007",
        "2310009E13",
        "1-2",
        "1:100",
        "TRUE",
    ]
    plain = ["rs1", "CXCL6", "12", "sex[Male]", "é, b"]
    gx.write_csv(pd.DataFrame({"gene": retyped + plain, "mean": -0.5}), tmp_path / "table.csv")
    table = pd.read_csv(tmp_path / "table.csv")
    assert table.gene.tolist() == [f"'{label}" for label in retyped] + plain
    assert (table["mean"] == -0.5).all()

"""The report's HTML. Users' labels reach the page only through here."""

import base64
import html
import io
from collections.abc import Mapping
from typing import Any

import pandas as pd

MOST_ROWS = 200
STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2530; background: white;
       max-width: 72rem; margin: 0 auto 2rem; padding: 0 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.6rem; margin: 1rem 0 0.4rem; }
h2 { margin-top: 1.6rem; border-bottom: 1px solid #d5dbe1; }
h2, h3 { break-after: avoid; }
section { scroll-margin-top: 3rem; }
nav { position: sticky; top: 0; background: white; padding: 0.5rem 0; border-bottom: 1px solid #d5dbe1; }
nav a { margin-right: 1.2rem; color: #1f4e79; text-decoration: none; white-space: nowrap; }
li { margin: 0.3rem 0; }
.table { overflow-x: auto; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; overflow-wrap: normal;
        font-size: 14px; }
th, td { padding: 0.2rem 0.55rem; text-align: left; vertical-align: top; border-bottom: 1px solid #e8ecf0; }
.number { text-align: right; white-space: nowrap; }
.interval { text-align: right; white-space: pre; font-size: 12px; color: #55616e; }
.interval::first-line { font-size: 14px; color: #1c2530; }
.verdict { padding: 0.5rem 1rem; border-left: 5px solid #c77700; background: #fdf5e6; }
.passed { border-color: #2e7d4f; background: #ecf6f0; }
pre { font-size: 13px; white-space: pre-wrap; }
figure { margin: 1.2rem 0; } figcaption { color: #55616e; } img { max-width: 100%; }
tr, figure { break-inside: avoid; }
@media print {
  nav { display: none; } body { font-size: 11px; max-width: none; } .table { overflow: visible; }
  table, pre, .interval::first-line { font-size: 9px; } .interval { font-size: 7px; white-space: pre-line; }
  th, td { padding: 0.1rem 0.25rem; } .number { white-space: normal; }
}
"""


def tag(name: str, text: Any, css: str = "") -> str:
    """Wrap text in an element."""
    attribute = f' class="{css}"' if css else ""
    return f"<{name}{attribute}>{html.escape(str(text))}</{name}>"


def _style(column: pd.Series) -> str:
    if column.dtype.kind in "if" or column.name in ("span", "average effect"):
        return "number"
    return "interval" if column.astype(str).str.contains("\n(", regex=False).all() else ""


def table_of(frame: pd.DataFrame, digits: str = ".3g") -> str:
    """Lay out the first rows of a table."""
    kinds = [_style(column) for _, column in frame.items()]
    rows = ["".join(tag("th", name, kind) for name, kind in zip(frame, kinds, strict=True))]
    for values in frame.head(MOST_ROWS).itertuples(index=False):
        texts = [f"{value:{digits}}" if isinstance(value, float) else value for value in values]
        rows.append("".join(tag("td", text, kind) for text, kind in zip(texts, kinds, strict=True)))
    more = tag("p", f"The first {MOST_ROWS} of {len(frame):,}.") if len(frame) > MOST_ROWS else ""
    return f'<div class="table"><table><tr>{"</tr><tr>".join(rows)}</tr></table></div>{more}'


def figure(ax: Any, caption: str) -> str:
    """Embed a plot, and close it."""
    from matplotlib import pyplot

    buffer = io.BytesIO()
    ax.figure.savefig(buffer, format="png", dpi=150)
    width = round(100 * ax.figure.get_figwidth())
    pyplot.close(ax.figure)
    source = f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"
    image = f'<img src="{source}" width="{width}" alt="{html.escape(caption)}">'
    return f"<figure>{image}{tag('figcaption', caption)}</figure>"


def page(title: str, sections: Mapping[str, list[str]]) -> str:
    """Put together the sections that are not empty, under a line of links to them."""
    shown = {name: parts for name, parts in sections.items() if parts}
    links = "".join(f'<a href="#part{i}">{html.escape(name)}</a>' for i, name in enumerate(shown))
    body = [
        f'<section id="part{i}">{tag("h2", name)}{"".join(parts)}</section>'
        for i, (name, parts) in enumerate(shown.items())
    ]
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    )
    top = f'<!doctype html><html lang="en"><head>{head}{tag("title", title)}<style>{STYLE}</style></head>'
    return "\n".join([top, f"<body>{tag('h1', title)}<nav>{links}</nav>", *body, "</body></html>"])

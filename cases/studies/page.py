"""A study as one HTML page that needs no network."""

from html import escape
from typing import Any

import pandas as pd
import plotly.express as px
from plotly.offline import get_plotlyjs

from .findings import Chart, Report, Table

_PANELS_ACROSS, _PANEL_HEIGHT = 3, 280
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 72em; margin: 2em auto; padding: 0 1em }
h2 { font-size: 1.1em; margin-top: 2em }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .15em .7em; text-align: right; border-bottom: 1px solid #ddd }
th:first-child, td:first-child { text-align: left }
.caveats { background: #fff6dd; padding: .7em 2em }
"""


def page(report: Report) -> str:
    findings = report.findings
    title = escape(findings.title)
    parts = [
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
        f"<title>{title}</title><style>{_STYLE}</style>",
        f"<script>{get_plotlyjs()}</script></head><body>",
        f"<h1>{title}</h1><p>After {escape(findings.source)}</p>",
        f'<ul class="caveats">{_each("li", report.caveats)}</ul>',
        *(_table(table) for table in findings.tables if table.shown),
        *(_chart(chart, f"chart-{number}") for number, chart in enumerate(findings.charts)),
        "</body></html>\n",
    ]
    return "\n".join(parts)


def _each(tag: str, texts: list[str]) -> str:
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)


def _table(table: Table) -> str:
    headings, *rows = table.cells()
    body = "".join(f"<tr>{_each('td', row)}</tr>\n" for row in rows)
    return (
        f"<h2>{escape(table.title)}</h2><table><tr>{_each('th', headings)}</tr>\n{body}</table>"
        f"<p>{escape(table.note)}</p>"
    )


def _chart(chart: Chart, identifier: str) -> str:
    heading = f"<h2>{escape(chart.title)}</h2>"
    if chart.frame.empty:
        return f"{heading}<p>There is nothing to show.</p>"
    drawn = _figure(chart).to_html(
        full_html=False, include_plotlyjs=False, div_id=identifier, config={"displaylogo": False}
    )
    return f"{heading}{drawn}"


def _literal(value: Any) -> Any:
    """Plotly reads tags in any text that it draws."""
    return escape(value, quote=False) if isinstance(value, str) else value


def _figure(chart: Chart) -> Any:
    columns = [column for column in (chart.x, chart.y, chart.by, chart.panels) if column]
    frame = pd.DataFrame({column: chart.frame[column].map(_literal) for column in columns})
    if chart.by:
        # Numbers, such as years, would be given a colour scale.
        frame[chart.by] = frame[chart.by].astype(str)
    panel_rows = -(-frame[chart.panels].nunique() // _PANELS_ACROSS) if chart.panels else 1
    # Browsers allow a page only a few WebGL drawings.
    draw, options = {
        "line": (px.line, {"render_mode": "svg"}),
        "steps": (px.line, {"render_mode": "svg", "line_shape": "hv"}),
        "scatter": (px.scatter, {"render_mode": "svg"}),
        "bar": (px.bar, {"barmode": "group"}),
        "box": (px.box, {}),
    }[chart.kind]
    figure = draw(
        frame,
        x=chart.x,
        y=chart.y,
        color=chart.by,
        facet_col=chart.panels,
        facet_col_wrap=_PANELS_ACROSS,
        facet_col_spacing=0.06,
        labels={column: _literal(chart.labels.get(column, column)) for column in columns},
        log_x=chart.log_x,
        log_y=chart.log_y,
        template="plotly_white",
        height=140 + _PANEL_HEIGHT * panel_rows,
        **options,
    )
    figure.for_each_annotation(lambda title: title.update(text=title.text.partition("=")[2]))
    figure.update_xaxes(matches=None, showticklabels=True)
    figure.update_yaxes(matches=None, showticklabels=True)
    if chart.kind in ("bar", "box"):
        figure.update_xaxes(type="category")
    for name, height in chart.rules.items():
        figure.add_hline(height, line_dash="dot", line_width=1, label={"text": _literal(name)})
    return figure.update_layout(margin={"t": 30})

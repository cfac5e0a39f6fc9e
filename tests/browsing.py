"""Reading a report: its packed data, or what a browser shows of it."""

import base64
import gzip
import html
import json
import re


def packed_charts(path):
    """Each chart's data, by its title."""
    text = path.read_text(encoding="utf-8")
    packed = re.search(r'<script id="charts"[^>]*>([^<]*)', text)[1]
    titles = re.findall(r'class="plot" role="figure" aria-label="([^"]*)"', text)
    charts = json.loads(gzip.decompress(base64.b64decode(html.unescape(packed))))
    return dict(zip(titles, charts, strict=True))


def words(path):
    """The page's text, without its charts."""
    body = path.read_text(encoding="utf-8").partition("<body>")[2].partition("<script")[0]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", body)).split())


def section(page, title):
    return page.locator("section", has=page.get_by_role("heading", name=title, exact=True))


def hover_at(chart, x, y):
    """The hover text with the mouse at a point, in the units of the chart's axes."""
    plot = chart.locator(".plot")
    left, top = plot.evaluate(
        """({_fullLayout: {xaxis, yaxis}}, [x, y]) =>
        [xaxis._offset + xaxis.d2p(x), yaxis._offset + yaxis.d2p(y)]""",
        [x, y],
    )
    return hover_over(chart, plot, position={"x": left, "y": top})


def hover_over(chart, target, **where):
    chart.get_by_role("heading").hover()
    label = chart.locator(".hoverlayer text")
    label.first.wait_for(state="detached")
    target.hover(force=True, **where)
    label.first.wait_for(state="attached")
    return " | ".join(label.all_text_contents())


def shown(value):
    """A number as a reader should see it."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"

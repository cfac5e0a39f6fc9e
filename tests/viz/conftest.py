import os
import shutil

import geopandas as gpd
import networkx as nx
import pytest
import shapely
from matplotlib import pyplot

import netsim

_FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="session")
def towns():
    graph = nx.DiGraph()
    for name, size in {"Ayr": 46_000, "Troon": 15_000, "01001": 8_000}.items():
        graph.add_node(name, population={"child": size // 4, "adult": 3 * size // 4})
    graph.add_weighted_edges_from([("Ayr", "Troon", 3_000), ("Troon", "01001", 500)])
    return graph


@pytest.fixture(scope="session")
def outlines():
    """The towns as unit squares from west to east, in another order than the network's."""
    squares = [shapely.box(x, 0, x + 1, 1) for x in range(3)]
    return gpd.GeoDataFrame({"code": ["01001", "Ayr", "Troon"]}, geometry=squares)


@pytest.fixture(scope="session")
def regional(towns):
    model = netsim.models.seir(beta=0.4)
    seeds = {"I": {"Ayr": {"adult": 20}}}
    return netsim.simulate(
        model, towns, initial=seeds, days=90, runs=12, seed=1, start="2020-03-01"
    )


@pytest.fixture(scope="session")
def contacts():
    graph = nx.watts_strogatz_graph(150, 6, 0.1, seed=1)
    for one, other, edge in graph.edges(data=True):
        edge["layer"] = "home" if abs(one - other) == 1 else "work"
    return graph


@pytest.fixture(scope="session")
def personal(contacts):
    return netsim.simulate(
        netsim.models.sirs(beta=0.1, omega=0.05),
        contacts,
        initial={"I": 3},
        days=40,
        runs=3,
        seed=2,
        record=netsim.Record(history=True),
    )


@pytest.fixture(scope="module")
def browser():
    unavailable = pytest.fail if os.environ.get("CI", "").lower() == "true" else pytest.skip
    path = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
    if path is None:
        unavailable("no browser: put Chromium on PATH")
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        unavailable("playwright is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=_FLAGS)


@pytest.fixture
def open_report(browser, tmp_path):
    """Writes a report and opens it. Any error, dialog or request fails the test."""
    context, faults = browser.new_context(offline=True), []

    def opened(obj, *, width=1100, **options):
        path = netsim.write_report(obj, tmp_path / f"{len(context.pages)}.html", **options)
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 900})
        own = (path.as_uri(), "data:", "blob:")
        page.on("request", lambda asked: asked.url.startswith(own) or faults.append(asked.url))
        page.on("console", lambda said: said.type != "error" or faults.append(said.text))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-ready]")
        return page

    yield opened
    context.close()
    assert not faults

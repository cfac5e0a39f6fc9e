"""The HTML report: one file that needs no connection."""

import os
from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

from _epifiles.accounts import Account
from _epifiles.atomic import whole_file
from netsim.errors import InputError
from netsim.io.folders import check_free
from netsim.networks.detect import as_network
from netsim.viz.report.render import render

__all__ = ["write_report"]

# By class: the module whose `page` shows it, which is loaded only when it is needed.
_PAGES = {
    "Result": "run",
    "Posterior": "posterior",
    "Outlook": "forecast",
    "Backtest": "backtest",
    "Comparison": "comparison",
    "Sweep": "sweep",
    "Sensitivity": "sensitivity",
    "ScaleComparison": "scales",
    "NetworkComparison": "networks",
}


def write_report(
    obj: Any,
    path: str | os.PathLike[str],
    *,
    network: Any = None,
    boundaries: Any = None,
    title: str | None = None,
    accounts: Sequence[Account] = (),
    overwrite: bool = False,
) -> Path:
    """Write a result, a study or a fit as one self-contained HTML file, and return its path.

    Args:
        network: The network that was simulated, for the map or network view. Nodes are placed by
            their `x` and `y`, `lon` and `lat`, or `geometry`, or else by their edges.
        boundaries: Polygons for the nodes (on individuals, the regions): a GeoDataFrame, or a
            file that geopandas reads, with their labels in its index or in any column.
        accounts: A scenario's `accounts`, to show how its files were understood.
        overwrite: Replace the file if it exists.
    """
    kind = type(obj).__name__
    if kind not in _PAGES or not type(obj).__module__.startswith("netsim."):
        raise InputError(f"A report is of a {' or a '.join(_PAGES)}, not of a {kind}.")
    if not isinstance(accounts, Sequence) or not all(isinstance(a, Account) for a in accounts):
        raise InputError("`accounts` must be those of a scenario, as in scenario.accounts.")
    target = Path(path)
    check_free(target.parent)
    if target.is_dir():
        raise InputError(f"{target} is a folder. Name a file, such as {target / 'report.html'}.")
    if target.exists() and not overwrite:
        raise InputError(
            f"{target} already exists. Choose another name, or replace it with --force (in "
            "Python, overwrite=True)."
        )
    page = import_module(f"{__name__}.{_PAGES[kind]}").page(
        obj, None if network is None else as_network(network), boundaries
    )
    html = render(replace(page, title=page.title if title is None else title, accounts=accounts))
    with whole_file(target) as draft:
        draft.write_text(html, encoding="utf-8")
    return target

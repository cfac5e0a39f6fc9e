"""The HTML report: one file that needs no connection."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from _epifiles.accounts import Account
from _epifiles.atomic import whole_file
from netsim.errors import InputError
from netsim.inference.forecasting.backtests import Backtest
from netsim.inference.forecasting.outlook import Outlook
from netsim.inference.posterior import Posterior
from netsim.io.folders import check_free
from netsim.networks.detect import as_network
from netsim.results.result import Result
from netsim.studies.comparison import Comparison
from netsim.studies.network_comparison import NetworkComparison
from netsim.studies.scale_comparison import ScaleComparison
from netsim.studies.sobol import Sensitivity
from netsim.studies.sweeps import Sweep
from netsim.viz.report import (
    backtest,
    comparison,
    forecast,
    networks,
    posterior,
    run,
    scales,
    sensitivity,
    sweep,
)
from netsim.viz.report.render import render
from netsim.viz.report.sections import Page

__all__ = ["write_report"]

_PAGES: dict[type, Callable[..., Page]] = {
    Result: run.page,
    Posterior: posterior.page,
    Outlook: forecast.page,
    Backtest: backtest.page,
    Comparison: comparison.page,
    Sweep: sweep.page,
    Sensitivity: sensitivity.page,
    ScaleComparison: scales.page,
    NetworkComparison: networks.page,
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
    if type(obj) not in _PAGES:
        kinds = " or a ".join(kind.__name__ for kind in _PAGES)
        raise InputError(f"A report is of a {kinds}, not of a {type(obj).__name__}.")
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
    page = _PAGES[type(obj)](obj, None if network is None else as_network(network), boundaries)
    html = render(replace(page, title=page.title if title is None else title, accounts=accounts))
    with whole_file(target) as draft:
        draft.write_text(html, encoding="utf-8")
    return target

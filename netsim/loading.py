"""Opening whatever netsim has saved."""

import os
from pathlib import Path
from typing import Any

from netsim.errors import unknown
from netsim.inference.forecasting.backtests import read_backtest
from netsim.inference.forecasting.outlook import read_outlook
from netsim.inference.storage import read_posterior
from netsim.io.folders import read_manifest
from netsim.simulation.running import load_result
from netsim.studies.comparison import read_comparison
from netsim.studies.scale_comparison import read_scales
from netsim.studies.sobol import read_sensitivity
from netsim.studies.sweeps import read_sweep

_READERS = {
    "netsim-backtest": read_backtest,
    "netsim-forecast": read_outlook,
    "netsim-comparison": read_comparison,
    "netsim-sensitivity": read_sensitivity,
    "netsim-sweep": read_sweep,
    "netsim-posterior": read_posterior,
    "netsim-result": load_result,
    "netsim-scales": read_scales,
}


def load(folder: str | os.PathLike[str]) -> Any:
    """Read a folder written by a `save` method or by the command line."""
    kind = read_manifest(Path(folder))["format"]
    if not isinstance(kind, str) or kind not in _READERS:
        raise unknown("format", kind, _READERS, str(folder))
    return _READERS[kind](Path(folder))

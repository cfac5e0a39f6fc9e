"""A graph-native epidemic simulator: one model, on populations or on individuals."""

import re
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from netsim.io.version import __version__ as __version__

if TYPE_CHECKING:
    from _epifiles.tables import read_table as read_table
    from netsim import interventions as interventions
    from netsim import models as models
    from netsim import testing as testing
    from netsim import viz as viz
    from netsim.errors import InputError as InputError
    from netsim.errors import NetsimWarning as NetsimWarning
    from netsim.inference.data.counts import Counts as Counts
    from netsim.inference.data.individuals import DiagnosticTests as DiagnosticTests
    from netsim.inference.data.individuals import Entries as Entries
    from netsim.inference.data.individuals import EventTimes as EventTimes
    from netsim.inference.data.individuals import States as States
    from netsim.inference.filtering.likelihood import log_likelihood as log_likelihood
    from netsim.inference.fitting import fit as fit
    from netsim.inference.forecasting.backtests import Backtest as Backtest
    from netsim.inference.forecasting.backtests import backtest as backtest
    from netsim.inference.linked_priors import Hierarchical as Hierarchical
    from netsim.inference.linked_priors import RandomWalk as RandomWalk
    from netsim.inference.posterior import Posterior as Posterior
    from netsim.io.graphs import read_edges as read_edges
    from netsim.io.graphs import read_layers as read_layers
    from netsim.io.graphs import read_network as read_network
    from netsim.io.matrices import read_matrix as read_matrix
    from netsim.loading import load as load
    from netsim.model.durations import Exponential as Exponential
    from netsim.model.durations import Fixed as Fixed
    from netsim.model.durations import Gamma as Gamma
    from netsim.model.durations import LogNormal as LogNormal
    from netsim.model.durations import Tabulated as Tabulated
    from netsim.model.durations import Weibull as Weibull
    from netsim.model.model import Model as Model
    from netsim.model.parameters import ByAttribute as ByAttribute
    from netsim.model.parameters import ByGroup as ByGroup
    from netsim.model.parameters import ByNode as ByNode
    from netsim.model.parameters import Schedule as Schedule
    from netsim.model.transitions import Infection as Infection
    from netsim.model.transitions import Transition as Transition
    from netsim.networks.aggregation import aggregate as aggregate
    from netsim.networks.expansion import expand as expand
    from netsim.networks.individuals import Individuals as Individuals
    from netsim.networks.layers import Layer as Layer
    from netsim.networks.partnerships import Partnerships as Partnerships
    from netsim.networks.populations import Populations as Populations
    from netsim.reproduction.basic import r0 as r0
    from netsim.reproduction.solving import rate_for_r0 as rate_for_r0
    from netsim.results.record import Record as Record
    from netsim.results.result import Result as Result
    from netsim.scenario.reader import read_scenario as read_scenario
    from netsim.scenario.scenario import Scenario as Scenario
    from netsim.simulation.running import simulate as simulate
    from netsim.studies.comparison import Comparison as Comparison
    from netsim.studies.comparison import compare as compare
    from netsim.studies.network_comparison import NetworkComparison as NetworkComparison
    from netsim.studies.networks import compare_networks as compare_networks
    from netsim.studies.scale_comparison import ScaleComparison as ScaleComparison
    from netsim.studies.scales import compare_scales as compare_scales
    from netsim.studies.sobol import Sensitivity as Sensitivity
    from netsim.studies.sobol import sensitivity as sensitivity
    from netsim.studies.sweeps import Sweep as Sweep
    from netsim.studies.sweeps import sweep as sweep
    from netsim.viz.report import write_report as write_report

# Each name above is imported on first use, so that the command line starts at once.
_IMPORTS = re.findall(r"from (\S+) import (\w+) as \2\n", Path(__file__).read_text("utf-8"))
_MODULES = [name for home, name in _IMPORTS if home == __name__]
_HOME = {name: home for home, name in _IMPORTS if home != __name__ and name != "__version__"}
__all__ = sorted(_HOME)


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"netsim.{name}")
    if name not in _HOME:
        raise AttributeError(f"module 'netsim' has no attribute {name!r}")
    return getattr(import_module(_HOME[name]), name)


def __dir__() -> list[str]:
    return sorted([*_HOME, *_MODULES])

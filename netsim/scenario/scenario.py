"""Everything that a simulation needs, as read from files."""

import hashlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from itertools import chain
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

from _epifiles.accounts import Account, distinct
from netsim.engines.registry import STEPPED_ENGINES
from netsim.errors import InputError, listing
from netsim.model.model import Model
from netsim.networks.individuals import Individuals
from netsim.networks.populations import Populations
from netsim.results.result import Result
from netsim.results.serialization import same
from netsim.scenario.studies import own_measures
from netsim.simulation.resuming import lasting_changes
from netsim.simulation.running import simulate

if TYPE_CHECKING:
    from netsim.inference.forecasting.backtests import Backtest
    from netsim.inference.posterior import Posterior


@dataclass(frozen=True, eq=False, repr=False)
class Scenario:
    """A model, a network and how to simulate them. `netsim.read_scenario` makes these.

    Attributes:
        settings: The keyword arguments of `netsim.simulate`.
        path: The file or folder that it was read from.
        inputs: Every file that was read.
    """

    model: Model
    network: Individuals | Populations
    settings: Mapping[str, Any]
    title: str
    path: Path
    inputs: tuple[Path, ...]
    _document: Mapping[str, Any] = field(default_factory=dict)  # the TOML, as plain data
    _sections: Mapping[str, Any] = field(default_factory=dict)  # what each section built
    _accounts: Mapping[str, Sequence[Account]] = field(default_factory=dict)  # by section
    # Where priors and data are not in a section: reads them, given this scenario and `classic`.
    _read_fit: Callable[["Scenario", bool], "Scenario"] | None = None
    _read_variant: Callable[["Scenario", str], "Scenario"] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "settings", MappingProxyType(dict(self.settings)))

    @property
    def accounts(self) -> tuple[Account, ...]:
        """How each file was understood. Print one to see it as `netsim check` shows it."""
        return distinct(chain(*self._accounts.values()), _home(self.path))

    def simulate(self, **overrides: Any) -> Result:
        """Run it. Keywords of `netsim.simulate` replace its own; `parameters` add to its own."""
        if "initial" not in {*self.settings, *overrides}:
            raise InputError(f"{self.path}: needs an [initial] section to be simulated.")
        return simulate(self.model, self.network, **self._arguments(overrides))

    def fit(self, **overrides: Any) -> "Posterior":
        """Estimate its unknowns from its data. Keywords of `netsim.fit` replace its own."""
        from netsim.inference.fitting import fit
        from netsim.scenario.fit import fit_arguments

        ready = self._with_fit(classic=overrides.get("classic", False))
        arguments = fit_arguments(ready._sections["fit"], ready._arguments(overrides), overrides)
        variants = {"variants": self._variants()} if self._sections.get("variants") else {}
        posterior = fit(ready.model, ready.network, **arguments)
        inputs = posterior._problem and {**posterior._problem, **variants}
        return replace(posterior, _problem=inputs)

    def backtest(self, **overrides: Any) -> "Backtest":
        """Score its forecasts from earlier dates. Keywords of `netsim.backtest` replace its own."""
        from netsim.inference.forecasting.backtests import backtest
        from netsim.scenario.fit import fit_arguments

        ready = self._with_fit(classic=overrides.get("classic", False))
        arguments = fit_arguments(ready._sections["fit"], ready._arguments(overrides), overrides)
        arguments["days"] = overrides.get("days")  # the file's is that of the whole fit
        return backtest(ready.model, ready.network, **arguments)

    def __repr__(self) -> str:
        return (
            f"<Scenario {self.title!r}: {repr(self.network)[1:-1]}; {self.settings['days']} days>"
        )

    def _with_fit(self, *, classic: bool) -> "Scenario":
        if "fit" in self._sections:
            return self
        if self._read_fit is None:
            raise InputError(
                f"{self.path}: needs a [fit] section, with priors and data. `netsim init fit` "
                "writes an example."
            )
        return self._read_fit(self, classic)

    def _variants(self) -> dict[str, Any]:
        """For a fit to keep: each variant's changes, or else why it cannot go on from the fit."""
        assert self._read_variant is not None
        changes: dict[str, Any] = {}
        for name in self._sections["variants"]:
            try:
                changes[name] = self._changes(self._read_variant(self, name))
            except InputError as error:
                changes[name] = str(error)
        outcomes, branch = map(self._sections.get, ("outcomes", "compare"))
        return {"changes": changes, "outcomes": outcomes, "branch": branch}

    def _changes(self, variant: "Scenario") -> dict[str, Any]:
        common, own = (
            {"model": one.model, "network": one.network, **one._arguments({})}
            for one in (self, variant)
        )
        if differing := lasting_changes(common, own):
            raise InputError(
                f"It changes {listing(differing)}, which would rewrite the fitted past. Only "
                "parameters and interventions can change at the end of the data."
            )
        before, after = ({**one["model"].parameters, **one["parameters"]} for one in (common, own))
        parameters = {name: one for name, one in after.items() if not same(one, before.get(name))}
        return {"parameters": parameters, "interventions": own_measures(common, own)}

    def _arguments(self, overrides: Mapping[str, Any]) -> dict[str, Any]:
        settings = dict(self.settings)
        if overrides.get("engine", "daily") not in STEPPED_ENGINES:
            settings.pop("dt", None)  # the step belonged to the engine that is replaced
        parameters = {**settings.get("parameters", {}), **(overrides.get("parameters") or {})}
        return settings | dict(overrides) | {"parameters": parameters}


def accounts_of(scenario: Scenario, *variants: Scenario) -> tuple[Account, ...]:
    every = (account for one in (scenario, *variants) for account in one.accounts)
    return distinct(every, _home(scenario.path))


def provenance(
    scenario: Scenario, *variants: Scenario, inputs: Iterable[Path] = ()
) -> dict[str, Any]:
    """What a manifest says of a scenario, which may have these variants and further inputs."""
    files = [*scenario.inputs, *(path for one in variants for path in one.inputs), *inputs]
    return {
        "title": scenario.title,
        "inputs": input_hashes(scenario.path, files),
        "accounts": list(map(asdict, accounts_of(scenario, *variants))),
    }


def _home(source: Path) -> Path:
    return source if source.is_dir() else source.parent


def input_hashes(source: Path, inputs: Iterable[Path]) -> dict[str, str]:
    """The SHA-256 of each input, by its path from the scenario's folder where it lies inside."""
    home = _home(source)
    hashes = {}
    for path in dict.fromkeys(inputs):
        name = path.relative_to(home) if path.is_relative_to(home) else path
        with path.open("rb") as file:
            hashes[name.as_posix()] = f"sha256:{hashlib.file_digest(file, 'sha256').hexdigest()}"
    return hashes

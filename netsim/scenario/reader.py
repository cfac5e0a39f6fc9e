"""`netsim.read_scenario`."""

import tomllib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from _epifiles.accounts import Account, collected_accounts
from _epifiles.files import PathLike, check_depth, read_bytes, to_utf8
from netsim.errors import InputError, unknown
from netsim.scenario.generated import Generated
from netsim.scenario.initial import Seeds, build_initial
from netsim.scenario.interventions import IsolationSpec, build_measures
from netsim.scenario.model import ModelSpec
from netsim.scenario.network import NetworkForm, is_generated
from netsim.scenario.parameters import Parameter, build_parameters
from netsim.scenario.problems import Problem, Problems, problems_in, under
from netsim.scenario.r0 import R0Spec, with_r0
from netsim.scenario.reading import Reading
from netsim.scenario.report import ReportSpec
from netsim.scenario.run import RecordSpec, RunSpec
from netsim.scenario.scales import ExpandSpec, ScalesSpec, as_people
from netsim.scenario.scenario import Scenario, input_hashes
from netsim.scenario.schema import built, chosen, unknown_key, validate
from netsim.scenario.simple_network_sim.contents import MOVEMENTS
from netsim.scenario.simple_network_sim.reader import read_tables
from netsim.scenario.simple_network_sim.tables import open_tables
from netsim.scenario.studies import CompareSpec, SweepSpec, VariantSpec, build_variants

VERSION = 1
DEFAULT_NAME = "scenario.toml"
_ARGUMENTS = ("parameters", "initial", "interventions", "record")  # of `netsim.simulate`


@dataclass(frozen=True)
class Section:
    """One top-level key of a scenario file.

    Attributes:
        schema: The type of its value: a `Spec`, or anything else that pydantic can check.
        build: Makes netsim's objects from the checked value, or raises an InputError.
        required: Whether every scenario has it.
        needs: Earlier sections without which it cannot be built.
    """

    key: str
    schema: Any
    build: Callable[[Any, Reading], Any] = built
    required: bool = False
    needs: tuple[str, ...] = ()


def _fit_form(_: Any) -> Any:
    from netsim.scenario.fit import FitSpec  # only on use, since scipy.stats is slow to load

    return FitSpec


SECTIONS = (
    Section("title", str),
    Section("model", ModelSpec, required=True),
    Section("test_and_isolate", IsolationSpec, needs=("model",)),
    Section("network", NetworkForm, required=True),
    Section("parameters", dict[str, Parameter], build_parameters),
    Section("initial", dict[str, Seeds], build_initial, required=True),
    Section("interventions", list[dict[str, Any]], build_measures),
    Section("run", RunSpec, required=True),
    Section("record", RecordSpec),
    Section("report", ReportSpec, needs=("network",)),
    Section("expand", ExpandSpec, needs=("network",)),
    Section("scales", ScalesSpec, needs=("network",)),
    Section("r0", R0Spec),
    Section("variants", list[VariantSpec], build_variants),
    Section("compare", CompareSpec, needs=("run",)),
    Section("outcomes", dict[str, str]),
    Section("sweep", SweepSpec),
    Section("fit", Annotated[Any, chosen(_fit_form)]),
)
"""In the order in which they are built."""


def read_scenario(path: PathLike, *, use_movement_multipliers: bool | None = None) -> Scenario:
    """Read a TOML scenario, a folder of simple_network_sim's tables, or that tool's config.yaml.

    One InputError lists every problem that is found.

    Args:
        use_movement_multipliers: Whether to apply simple_network_sim's table of multipliers. By
            default a folder's is applied and a config.yaml's is not.
    """
    path = Path(path)
    if (path / DEFAULT_NAME).is_file():
        path = path / DEFAULT_NAME
    if (tables := open_tables(path)) is not None:
        return read_tables(tables, use_movement_multipliers)
    document = read_document(path)
    if use_movement_multipliers is not None:
        raise InputError(
            f"{path}: the option for movement multipliers is for simple_network_sim's inputs. In "
            "a scenario file, set movement_multiplier under [parameters]."
        )
    return build_scenario(document, path)


def read_fit(path: Path, *, classic: bool) -> Scenario:
    """A scenario to fit. simple_network_sim's own fit applies its multipliers unasked."""
    if (path / DEFAULT_NAME).is_file() or (tables := open_tables(path)) is None:
        return read_scenario(path)._with_fit(classic=classic)
    return read_tables(tables, tables.has(MOVEMENTS))._with_fit(classic=classic)


def read_generated(path: Path, seed: int | None) -> tuple[Generated, dict[str, Any]]:
    """A generated network, and what its manifest says. The file needs no section but [network]."""
    path = path / DEFAULT_NAME if path.is_dir() else path
    reading = Reading(path, read_document(path), inputs=[path])
    table: Any = reading.document.get("network")
    if not is_generated(table):
        raise InputError(
            f"{path}: has no [[network.generators]]. `netsim init generated` writes an example."
        )
    with under("network", source=path):
        spec = validate(NetworkForm, table if seed is None else table | {"seed": seed})
        generated = spec.generate(reading)
    return generated, {"seed": spec.seed, "inputs": input_hashes(path, reading.inputs)}


def read_document(path: Path) -> dict[str, Any]:
    """A TOML file as plain data."""
    text = to_utf8(read_bytes(path), str(path)).decode()
    try:
        document = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except RecursionError:
        raise InputError(f"{path}: is nested too deeply.") from None
    except ValueError as error:
        raise InputError(f"{path}: is not valid TOML: {error}.{_hint(path, text)}") from None
    _check_nesting(document, str(path))
    version = document.get("version", VERSION)
    if type(version) is not int or version != VERSION:
        raise InputError(f"{path}: has version {version!r}, but this netsim reads only {VERSION}.")
    return document


def _hint(path: Path, text: str) -> str:
    """The likely cause of a file that is not TOML."""
    if path.suffix.lower() != ".toml":
        return " Name a scenario file, a folder of simple_network_sim's tables, or its config.yaml."
    if "\u201c" in text or "\u2018" in text:
        return " Replace curly quotes with straight ones."
    return " Write a Windows path in 'single quotes'." if "\\" in text else ""


def _check_nesting(data: Any, name: str, depth: int = 0) -> None:
    check_depth(depth, name)
    if isinstance(data, dict | list):
        for part in data.values() if isinstance(data, dict) else data:
            _check_nesting(part, name, depth + 1)


def build_scenario(
    document: Mapping[str, Any],
    path: Path,
    *,
    like: Scenario | None = None,
    base: Scenario | None = None,
) -> Scenario:
    """The scenario in a document. With the same `[network]` as `like`, it shares that network.

    `base` is the scenario of which it is a variant.
    """
    reading = Reading(path, document, inputs=[path])
    accounts: dict[str, Sequence[Account]] = {}
    if like is not None and like._document.get("network") == document.get("network"):
        reading.built["network"], reading.inputs = like._sections["network"], list(like.inputs)
        accounts["network"] = like._accounts["network"]
    problems = _key_problems(document)
    for section in SECTIONS:
        if section.key in document and section.key not in reading.built:
            try:
                spec = validate(section.schema, document[section.key])
                if all(key in reading.built for key in section.needs):
                    with collected_accounts() as accounts[section.key]:
                        reading.built[section.key] = section.build(spec, reading)
            except InputError as error:
                problems += problems_in(error, section.key)
    if problems:
        raise Problems(problems, path)
    parts, inputs = reading.built, tuple(dict.fromkeys(reading.inputs))
    arguments = {key: parts[key] for key in _ARGUMENTS if key in parts}
    settings = {"parameters": {}} | arguments | parts["run"]
    title = parts.get("title", path.stem)
    scenario = Scenario(
        parts["model"], parts["network"], settings, title, path, inputs, document, parts, accounts
    )
    return with_r0(as_people(replace(scenario, _read_variant=variant), like), base)


def variant(scenario: Scenario, name: str | None, *built: Scenario) -> Scenario:
    """One variant, which shares its network with any of those already built that has the same."""
    documents = scenario._sections.get("variants", {})
    if name is None:
        return scenario
    if name not in documents:
        raise unknown("variant", name, documents, str(scenario.path))
    alike = (
        one for one in (scenario, *built) if one._document["network"] == documents[name]["network"]
    )
    document = documents[name] | {"title": f"{scenario.title}: {name}"}
    entry = next(one for one in scenario._document["variants"] if one["name"] == name)
    base = variant(scenario, entry.get("based_on") if "r0" in document else None, *built)
    return build_scenario(document, scenario.path, like=next(alike, None), base=base)


def _key_problems(document: Mapping[str, Any]) -> list[Problem]:
    known = ["version", *(section.key for section in SECTIONS)]
    problems = [Problem((), unknown_key(key, known)) for key in document if key not in known]
    return problems + [
        Problem((), f"needs a [{section.key}] section.")
        for section in SECTIONS
        if section.required and section.key not in document
        if section.key != "initial" or "fit" not in document  # data can say how people start
    ]

"""The public names and the direction of imports are those that the manual gives."""

import ast
import dataclasses
import re
from importlib import import_module
from pathlib import Path

import networkx as nx
import pytest

import netsim

ROOT = Path(__file__).parents[1]
MODULES = ("models", "interventions", "viz", "testing", "testing.strategies")


def rows(page, heading):
    """For each row of a section's table, the names in each cell."""
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    section = text.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    lines = [line for line in section.splitlines() if line.startswith("| `")]
    return [[re.findall(r"`(.+?)`", cell) for cell in line.split("|")[1:]] for line in lines]


@pytest.mark.parametrize("module", ["netsim", "edge_generators", *(f"netsim.{m}" for m in MODULES)])
def test_the_api_page_lists_every_public_name(module):
    listed = [name for row in rows("api.md", module) for name in row[0]]
    assert sorted(listed) == sorted(import_module(module).__all__)


def test_the_api_page_lists_every_public_member():
    town = nx.Graph()
    town.add_node("Ayr", population=1)
    networks = {
        "Individuals": netsim.Individuals.well_mixed(2),
        "Populations": netsim.Populations(town),
    }
    for (name,), members, *_ in rows("api.md", "Members"):
        if name in networks:  # which also hold the engines' arrays
            assert {*members} <= {*dir(networks[name])}
            continue
        kind = getattr(netsim, name)
        fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
        found = {*dir(kind), *(field.name for field in fields)}
        assert {*members} == {member for member in found if not member.startswith("_")}, name


def test_imports_point_one_way():
    depths = {
        f"netsim.{part.replace('/', '.')}.": depth
        for depth, row in enumerate(rows("architecture.md", "Layout"))
        for part in row[0]
    }

    def depth(module):
        return depths[max((part for part in depths if f"{module}.".startswith(part)), key=len)]

    upward = []
    for path in {*ROOT.glob("netsim/**/*.py")} - {*ROOT.glob("netsim/__*__.py")}:
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        for node in ast.parse(path.read_text(encoding="utf-8")).body:
            if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "netsim":
                names = [f"{node.module}.{alias.name}" for alias in node.names]
                upward += [(module, name) for name in names if depth(name) < depth(module)]
    assert upward == []

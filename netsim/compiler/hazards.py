"""Every hazard of a model on a network, as a sum of *parts*.

A part is a coefficient, which reads only parameters, times a *tally* of people, over up to two
more. Whatever does not have that form is left to the stack machine, as a *live* term.
"""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from netsim.compiler.cells import Cells, classify
from netsim.compiler.compiled import CompiledModel
from netsim.compiler.contacts import Commutes, commutes, edge_factor
from netsim.compiler.edge_kernels import at_row
from netsim.compiler.transitions import Hazard, Reach, Transmission
from netsim.errors import InputError
from netsim.model.expressions import ONE, ZERO, Expression, parameter
from netsim.model.parameters import CONTACT_MULTIPLIER, MOVEMENT_MULTIPLIER
from netsim.networks.edge_kernels import EdgeKernel
from netsim.networks.individuals import Individuals
from netsim.networks.populations import Populations

UNITY = 0
"""The tally, and the steady value, that are always 1."""
NO_TERM = ALWAYS = -1
MAX_PARTS = 10_000_000
_DEFAULTS = {
    **dict.fromkeys(("tally", "over", "also_over"), UNITY),
    **dict.fromkeys(("rate", "infectivity", "activity", "kernel", "share"), UNITY),
    **{"weight": 1.0, "kind": ALWAYS, "is_probability": False},
    **{"live_rate": NO_TERM, "live_infectivity": NO_TERM, "spreader": 0},
}


class Monomial(NamedTuple):
    steady: Expression
    tally: Expression | None = None
    over: Expression | None = None


def monomials(expression: Expression) -> list[Monomial] | None:
    """An expression as a sum of steady x count / count, if it is one."""
    if not expression.is_dynamic:
        return [Monomial(expression)]
    if expression.kind in ("count", "total"):
        return [Monomial(ONE, expression)]
    if expression.kind not in ("+", "-", "*", "/"):
        return None
    left, right = map(monomials, expression.operands)
    if left is None or right is None:
        return None
    if expression.kind == "+":
        return left + right
    if expression.kind == "-":
        return left + [one._replace(steady=ZERO - one.steady) for one in right]
    if expression.kind == "/":
        if len(right) > 1:
            return None
        right = [Monomial(ONE / right[0].steady, right[0].over, right[0].tally)]
    pairs = [(a, b) for a in left for b in right]
    if any((a.tally and b.tally) or (a.over and b.over) for a, b in pairs):
        return None
    return [Monomial(a.steady * b.steady, a.tally or b.tally, a.over or b.over) for a, b in pairs]


class Hazards:
    """Lists the parts, and numbers the terms, steady values and tallies that they use.

    Tally 1 + cell x width + compartment counts that one slot; sums of slots follow those.
    """

    def __init__(self, compiled: CompiledModel, cells: Cells) -> None:
        self.compiled, self.cells = compiled, cells
        self.width = len(compiled.rules.names) + 1
        self.everyone = tuple(range(self.width - 1))
        self.terms: dict[Expression, int] = {}
        self.steadies: list[tuple[int, int, float, float]] = []  # term, cell, low, high
        # By layer: the first of its kernel's steady values, which have the term of row 0 for now.
        self.kernels: dict[str, int] = {}
        self.sums: dict[tuple[int, ...], int] = {}
        self.locale = compiled.network.by_locale.codes[cells.example]
        self._all = np.arange(len(cells))
        self._steady: dict[tuple[Expression, float, float], np.ndarray] = {}
        self._chunks: list[dict[str, np.ndarray]] = []
        self._size = 0
        self.steady(ONE)

    def parts(self) -> dict[str, np.ndarray]:
        """Columns, with a row for each part."""
        self._add(0, self._all[:0])
        names = self._chunks[0]
        return {name: np.concatenate([one[name] for one in self._chunks]) for name in names}

    def steady(self, term: Expression, low: float = -np.inf, high: float = np.inf) -> np.ndarray:
        """By cell, the number of this steady value. Parameters must keep it from low to high."""
        if (term, low, high) not in self._steady:
            variations = self.compiled.binding.variations(term.parameters)
            columns = [column[self.cells.example] for column in variations]
            codes, examples = classify(columns, len(self.cells))
            self._steady[term, low, high] = len(self.steadies) + codes
            self.steadies += [(self._term(term), cell, low, high) for cell in examples]
        return self._steady[term, low, high]

    def slot(self, cell: Any, compartment: Any) -> Any:
        return 1 + cell * self.width + compartment

    def tally(self, cells: Iterable[int], compartments: Iterable[int]) -> int:
        slots = tuple(self.slot(int(cell), one) for cell in cells for one in compartments)
        if len(slots) == 1:
            return int(slots[0])
        return self.sums.setdefault(slots, self.slot(len(self.cells), len(self.sums)))

    def add_hazard(self, rule: Hazard) -> None:
        for one in monomials(rule.rate) or []:
            fields = {"tally": self._leaf(one.tally), "over": self._leaf(one.over)}
            fields["rate"] = self.steady(one.steady)
            self._add(rule.flow, self._all, weight=rule.weight, **fields)
        if monomials(rule.rate) is None:
            self._add(rule.flow, self._all, weight=rule.weight, live_rate=self._term(rule.rate))

    def add_transmission(self, rule: Transmission) -> None:
        network = self.compiled.network
        weight = np.broadcast_to(rule.weight, len(self.cells.of_unit))[self.cells.example]
        for compartment in rule.infectivity:
            if rule.reach == Reach.EVERYONE:
                self._add_global(rule, compartment)
            elif isinstance(network, Populations):
                if network.dated_flows:
                    raise InputError(
                        "'da-mcmc' cannot honour flows that differ by day. Use method='abc-smc', "
                        'or their daily mean, as over_time="mean" gives when reading them.'
                    )
                self._add_within_locales(rule, compartment, weight, network.mixing)
                for edges, kernel in self._commutes(network):
                    self._add_commuting(rule, compartment, weight, edges, kernel)
            elif network.mixing_contacts is None:
                self._add_edges(rule, compartment, weight, network)
            else:
                self._add_within_locales(rule, compartment, weight * network.mixing_contacts, None)

    def _add_global(self, rule: Transmission, compartment: int) -> None:
        rate, over = rule.rate, self._leaf(None)
        match monomials(rate):
            case [Monomial(steady, None, total)]:
                rate, over = steady, self._leaf(total)
        fields = self._factor("rate", rate, self._all) | {"over": over}
        self._add_crowd(rule, compartment, self._all, self._all, fields)

    def _add_within_locales(
        self, rule: Transmission, compartment: int, weight: np.ndarray, mixing: np.ndarray | None
    ) -> None:
        for members in self._locales():
            fields = self._factor("rate", rule.rate, members)
            fields["activity"] = self.steady(parameter(CONTACT_MULTIPLIER))[members]
            if mixing is None:
                fields |= {"weight": weight[members], "over": self.tally(members, self.everyone)}
                self._add_crowd(rule, compartment, members, members, fields)
                continue
            fields["over"] = np.array([self.tally([cell], self.everyone) for cell in members])
            for group, contacts in enumerate(mixing):
                fields["weight"] = weight[members] * contacts
                self._add_crowd(rule, compartment, members, members[[group]], fields)

    def _kernels(self, layers: Iterable[str], edges: int) -> np.ndarray:
        """By compiled edge, the steady value that is its kernel in one of these layers."""
        found, kernels = np.full(edges, UNITY), self.compiled.network.kernels
        for layer in filter(kernels.__contains__, layers):
            kernel: EdgeKernel = kernels[layer]
            if layer not in self.kernels:
                self.kernels[layer], rows = len(self.steadies), int(kernel.row.max()) + 1
                self.steadies += [(self._term(at_row(kernel, 0)), 0, 0.0, np.inf)] * rows
            found[kernel.edges] = self.kernels[layer] + kernel.row
        return found

    def _commutes(self, network: Populations) -> Iterator[tuple[Commutes, np.ndarray]]:
        """The edges and their kernels; layer by layer, if there are any of those."""
        edges = commutes(network)
        if not network.kernels:
            yield edges, self._kernels((), len(edges.source))
        for layer in network.travel if network.kernels else ():
            fixed, moving = network._flows(layer)
            yield edges._replace(fixed=fixed, moving=moving), self._kernels([layer], len(fixed))

    def _add_commuting(
        self,
        rule: Transmission,
        compartment: int,
        weight: np.ndarray,
        edges: Commutes,
        kernel: np.ndarray,
    ) -> None:
        nodes, movement = list(self._locales()), self.steady(parameter(MOVEMENT_MULTIPLIER))
        for edge, (source, target) in enumerate(zip(edges.source, edges.target, strict=True)):
            hosts, visitors = nodes[target], nodes[source]
            fields = self._factor("rate", rule.rate, hosts)
            fields["over"] = self.tally(visitors, self.everyone)
            fields["also_over"] = self.tally(hosts, self.everyone)
            fields["kernel"] = kernel[edge]
            for contacts, activity in ((edges.moving, movement[hosts]), (edges.fixed, UNITY)):
                fields |= {"weight": contacts[edge] * weight[hosts], "activity": activity}
                self._add_crowd(rule, compartment, hosts, visitors, fields)

    def _add_edges(
        self, rule: Transmission, compartment: int, weight: np.ndarray, network: Individuals
    ) -> None:
        first, last, targets, weights, kinds = network.adjacency
        sources, infectivity = np.repeat(self._all, last - first), rule.infectivity[compartment]
        kinds = kinds if len(kinds) else np.zeros(len(targets), int)
        if rule.is_probability and (rule.rate * infectivity).is_dynamic:
            raise InputError(
                f"On a contact network, 'da-mcmc' cannot honour a probability of infection that "
                f"reads counts or t ({self.compiled.rules.flow_names[rule.flow]}). "
                "Give it a rate, or use method='abc-smc'."
            )
        activity = [self.steady(edge_factor(network, kind))[0] for kind in network.kinds]
        self._add(
            rule.flow,
            targets,
            tally=self.slot(sources, compartment),
            weight=weight[targets] * (weights if len(weights) else 1.0),
            kind=kinds,
            activity=np.array(activity)[kinds],
            kernel=self._kernels(network.kernels, len(targets)),
            is_probability=rule.is_probability,
            share=self.steady(rule.share)[targets],
            spreader=sources,
            **self._factor("rate", rule.rate, targets),
            **self._factor("infectivity", infectivity, sources),
        )

    def _add_crowd(
        self,
        rule: Transmission,
        compartment: int,
        at_risk: np.ndarray,
        crowd: np.ndarray,
        fields: dict[str, Any],
    ) -> None:
        """Infection of the cells `at_risk` by everyone in a compartment in the cells `crowd`."""
        infectivity, example = rule.infectivity[compartment], self.cells.example[crowd]
        columns = [one[example] for one in self.compiled.binding.variations(infectivity.parameters)]
        columns += [self.locale[crowd]] if infectivity.uses("count") else []
        codes, examples = classify(columns, len(crowd))
        for code, spreader in enumerate(crowd[examples]):
            cause = self._factor("infectivity", infectivity, spreader)
            tally = self.tally(crowd[codes == code], [compartment])
            self._add(rule.flow, at_risk, tally=tally, spreader=spreader, **fields, **cause)
        are_people = isinstance(self.compiled.network, Individuals)
        if compartment == rule.source and are_people:
            own = self._factor("infectivity", infectivity, at_risk)  # nobody infects themselves
            own["weight"] = -fields.get("weight", 1.0)
            self._add(rule.flow, at_risk, spreader=at_risk, **fields | own)

    def _add(self, flow: int, cells: np.ndarray, **fields: Any) -> None:
        columns = {"flow": flow, "cell": cells, **_DEFAULTS, **fields}
        arrays = dict(zip(columns, np.broadcast_arrays(*columns.values()), strict=True))
        self._chunks.append({name: one[arrays["weight"] != 0] for name, one in arrays.items()})
        self._size += len(cells)
        if self._size > MAX_PARTS:
            raise InputError(
                f"The hazards have over {MAX_PARTS:,} terms, too many for 'da-mcmc'. Let fewer "
                "people differ in infectivity, or use method='abc-smc'."
            )

    def _factor(self, role: str, term: Expression, cells: Any) -> dict[str, Any]:
        if term.is_dynamic:
            return {f"live_{role}": self._term(term)}
        return {role: self.steady(term)[cells]}

    def _term(self, term: Expression) -> int:
        return self.terms.setdefault(term, len(self.terms))

    def _leaf(self, leaf: Expression | None) -> np.ndarray:
        """By cell, the tally that a count or total reads."""
        tallies = np.full(len(self.cells), UNITY)
        if leaf is not None:
            for members in self._locales() if leaf.kind == "count" else [self._all]:
                tallies[members] = self.tally(members, leaf.value)
        return tallies

    def _locales(self) -> Iterator[np.ndarray]:
        order = np.argsort(self.locale, kind="stable")
        yield from np.split(order, np.flatnonzero(np.diff(self.locale[order])) + 1)

"""A layer's kernel, against networks whose weights hold it already."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import netsim
from netsim import Individuals, InputError, Layer, Populations

KERNEL, VALUES = "strength * exp(-distance / scale)", {"strength": 1.5, "scale": 2.0}
SIR = netsim.models.sir(beta=0.6, gamma=0.3)
pytestmark = pytest.mark.filterwarnings("ignore::netsim.NetsimWarning")
TOWNS = pd.DataFrame({"population": [300, 200, 400, 100, 250, 150]})


def edges(size=6):
    """Some pairs are in both layers, and one edge is given twice."""
    rng, (source, target) = np.random.default_rng(0), np.triu_indices(size, 1)
    far = pd.DataFrame({"source": target, "target": source, "layer": "far"})
    far["distance"], far["weight"] = rng.integers(1, 6, (2, len(far)))
    near = far.iloc[::3].assign(layer="near", distance=np.nan)
    return pd.concat([near, far.sample(frac=1, random_state=0), far.iloc[:1]], ignore_index=True)


def worked_in(table, strength=1.5, scale=2.0):
    kernel = strength * np.exp(-table["distance"] / scale)
    return table.assign(weight=table["weight"] * kernel.fillna(1))


def people(table, kernel=None, **options):
    layers = {"far": Layer(kernel=kernel, factor=0.1), "near": Layer(factor=0.05)}
    return Individuals.from_tables(table["source"].max() + 1, table, layers=layers, **options)


def towns(table, kernel=None, **options):
    layers = {"far": Layer(kernel=kernel)}
    return Populations.from_tables(TOWNS, table, layers=layers, directed=False, **options)


def totals(network, parameters=None, **options):
    options = {"initial": {"I": 3}, "days": 12, "seed": 1, "workers": 1} | options
    return netsim.simulate(SIR, network, parameters=parameters, **options).totals()


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("engine", ["daily", "event", "gillespie", "batched"])
def test_between_people(engine, directed):
    table, options = edges(30), {"engine": engine, "runs": 3}
    found = totals(people(table, KERNEL, directed=directed), VALUES, **options)
    pd.testing.assert_frame_equal(
        found, totals(people(worked_in(table), directed=directed), **options)
    )
    assert not found.equals(totals(people(table, directed=directed), **options))


@pytest.mark.parametrize(
    ("engine", "travel"),
    [(engine, "contacts") for engine in ("deterministic", "ode", "daily", "gillespie")]
    + [("daily", "commuting"), ("daily", "migration")],
)
def test_between_populations(engine, travel):
    options = {"engine": engine, "initial": {"I": {0: 10}}}
    found = totals(towns(edges(), KERNEL, travel=travel), VALUES, **options)
    pd.testing.assert_frame_equal(
        found, totals(towns(worked_in(edges()), travel=travel), **options)
    )
    assert not found.equals(totals(towns(edges(), travel=travel), **options))


def test_r0_and_graphs():
    graph = nx.from_pandas_edgelist(edges(), edge_attr=True, create_using=nx.MultiGraph)
    nx.set_node_attributes(graph, TOWNS["population"].to_dict(), "population")
    found = netsim.r0(
        SIR, Populations(graph, layers={"far": Layer(kernel=KERNEL)}), parameters=VALUES
    )
    assert found == pytest.approx(netsim.r0(SIR, towns(worked_in(edges()))))
    assert found != pytest.approx(netsim.r0(SIR, towns(edges())))


def test_each_run_of_a_fit_has_its_own_kernel():
    options = {"initial": {"I": {0: 10}}, "engine": "deterministic"}
    table = totals(towns(worked_in(edges(), scale=3)), **options)[["time", "I"]]
    posterior = netsim.fit(
        SIR,
        towns(edges(), KERNEL),
        data=netsim.Counts(table),
        priors={"scale": stats.uniform(-1, 7), "strength": 1.5},
        **options,
        **{"method": "abc", "simulations": 400, "accept": 0.02, "seed": 1, "workers": 1},
    )
    assert abs(posterior.draws - 3).max() < 0.3


@pytest.mark.parametrize("network", [people(edges(30), KERNEL), towns(edges(), KERNEL)])
def test_a_saved_run_goes_on(network, tmp_path):
    options = {"initial": {"I": 3}, "parameters": VALUES, "seed": 1}
    netsim.simulate(SIR, network, days=4, record=netsim.Record(state=True), **options).save(
        tmp_path / "run"
    )
    found = netsim.load(tmp_path / "run").resume(days=12).totals()
    pd.testing.assert_frame_equal(found, totals(network, VALUES))


def test_a_checkpoint_knows_the_attributes(tmp_path):
    totals(people(edges(), KERNEL), VALUES, checkpoint=tmp_path / "runs")
    moved = edges().assign(distance=lambda table: 2 * table["distance"])
    with pytest.raises(InputError):
        totals(people(moved, KERNEL), VALUES, checkpoint=tmp_path / "runs")


@pytest.mark.parametrize(
    ("network", "expected"),
    [
        ('kind = "individuals"\npeople = 6\ncontacts', lambda one: Individuals.from_tables(6, one)),
        (
            'kind = "populations"\npopulation = { 0 = 300, 1 = 200, 2 = 400, 3 = 100, 4 = 250, '
            "5 = 150 }\ncommutes",
            towns,
        ),
    ],
)
def test_a_scenario(network, expected, tmp_path):
    table = edges().drop_duplicates()
    table.to_csv(tmp_path / "edges.csv", index=False)
    (tmp_path / "scenario.toml").write_text(
        f"""version = 1
        model = {{ compartments = ["S", "I", "R"], transitions = [
            {{ from = "S", to = "I", by = "I", rate = 0.6 }},
            {{ from = "I", to = "R", rate = 0.3 }},
        ] }}
        parameters = {{ strength = 1.5, scale = 2 }}
        initial = {{ I = 3 }}
        run = {{ days = 12, seed = 1 }}
        [network]
        {network} = {{ file = "edges.csv", directed = false }}
        layers.far.kernel = "{KERNEL}"
        """
    )
    found = netsim.read_scenario(tmp_path / "scenario.toml").simulate().totals()
    pd.testing.assert_frame_equal(found, totals(expected(worked_in(table))))


def twice():
    return pd.concat([edges(), edges().iloc[-1:].assign(distance=9)])


NORMALISED = netsim.Model(["S", "I"], [netsim.Infection("S", "I", by="I", rate=1, normalise=True)])
BIRTHS = netsim.Model(["S", "I"], [netsim.Transition(None, "S", rate=1)])
CLASHING = netsim.Model(["S", "I"], [netsim.Transition("S", "I", rate="distance")], {"distance": 1})


def run(model):
    network = Individuals.from_tables(6, edges().dropna(), layers={"far": Layer(kernel="distance")})
    netsim.simulate(model, network, initial={}, days=1)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: Layer(kernel="exp(-t / distance)"), "cannot read t or a count"),
        (lambda: Layer(kernel=np.exp), "is text"),
        (lambda: Layer(kernel="distance", turnover=0.1), "A layer that changes"),
        (lambda: netsim.Partnerships(rate=1, duration=9, kernel="distance"), "layer that changes"),
        (lambda: people(edges(), "exp(-dist / scale)"), "no attribute .* have 'distance'"),
        (lambda: people(edges().assign(layer="far"), KERNEL), "'distance', which is nan"),
        (lambda: people(twice(), KERNEL), "from 1 to 0 is given twice"),
        (lambda: towns(twice(), KERNEL), "given twice"),
        (lambda: totals(people(edges(), KERNEL), {"scale": 1}), "No value .* 'strength'"),
        (lambda: totals(people(edges(), "1 / abs(distance - 3)")), "is inf where distance is 3"),
        (lambda: totals(towns(edges(), "2 - distance")), "is -1 where distance is 3"),
        (
            lambda: totals(people(edges(), KERNEL), VALUES | {"scale": netsim.Schedule({0: 1})}),
            "'scale' must be a plain number",
        ),
        (lambda: run(NORMALISED), "Leave out `normalise`"),
        (lambda: run(BIRTHS), "births on a network"),
        (lambda: run(CLASHING), "Rename one"),
        (lambda: netsim.expand(towns(edges(), KERNEL)), "kernel of layer 'far'"),
    ],
)
def test_refusals(action, message):
    with pytest.raises(InputError, match=message):
        action()

"""A generated network beside a real one, for `netsim generate`."""

from collections.abc import Callable
from pathlib import Path

from netsim.errors import InputError
from netsim.io.graphs import read_network
from netsim.networks.detect import as_network
from netsim.networks.individuals import Individuals
from netsim.scenario.generated import Generated
from netsim.scenario.network import NetworkForm
from netsim.scenario.problems import under
from netsim.scenario.reader import DEFAULT_NAME, read_document
from netsim.scenario.reading import Reading
from netsim.scenario.schema import validate
from netsim.studies.network_comparison import NetworkComparison
from netsim.studies.networks import compare_networks


def read_people(path: Path) -> Individuals:
    """The people in a network file or a scenario's `[network]`, without their layers' settings."""
    path = path / DEFAULT_NAME if path.is_dir() else path
    if path.suffix.lower() == ".toml":
        reading = Reading(path, read_document(path), inputs=[path])
        if "network" not in reading.document:
            raise InputError(f"{path}: needs a [network] section.")
        with under("network", source=path):
            network = validate(NetworkForm, reading.document["network"]).build(reading)
    else:
        network = as_network(read_network(path))
    if not isinstance(network, Individuals) or network.mixing_contacts is not None:
        raise InputError(f"{path}: only a network of people and their ties can be compared.")
    network.layer_settings, network.kernels = {}, {}
    return network


def checked_against(
    generated: Generated, real: Individuals, seed: int, progress: Callable[[int, int], None]
) -> NetworkComparison:
    from edge_generators.graphs import node_table

    if generated.sizes is not None:
        raise InputError('Only networks with kind = "individuals" can be compared.')
    people = Individuals.from_tables(
        node_table(generated.places),
        generated.layers[0] if len(generated.layers) == 1 else generated.edges(),
        directed=bool(generated.layers[0].attrs.get("directed")),
    )
    networks = {"real": real, "generated": people}
    return compare_networks(networks, random_graph=True, seed=seed, progress=progress)

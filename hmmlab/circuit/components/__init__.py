"""All that connects to the circuit, one kind a file."""

from hmmlab.circuit.components.attachments import Attachments
from hmmlab.circuit.components.banks import Banks
from hmmlab.circuit.components.branches import Branches
from hmmlab.circuit.components.buses import Buses
from hmmlab.circuit.components.cores import Cores
from hmmlab.circuit.components.faults import Faults
from hmmlab.circuit.components.generators import Generators
from hmmlab.circuit.components.injections import Injections
from hmmlab.circuit.components.loads import Loads
from hmmlab.circuit.network import Network
from hmmlab.circuit.switching import Component
from hmmlab.grid.powerflow.solution import PowerFlow
from hmmlab.grid.schedule import Schedule

# The generators are the first devices. The loads come after all that can cut off their supply.
COMPONENTS: tuple[type[Component], ...] = (
    Branches,
    Generators,
    Cores,
    Injections,
    Attachments,
    Loads,
    Banks,
    Faults,
    Buses,
)


def build_network(schedule: Schedule, flow: PowerFlow) -> tuple[Network, list[Component]]:
    """A study's network with all of its equipment, and the components that switch it."""
    network = Network(schedule, flow)
    return network, [component(network, schedule) for component in COMPONENTS]

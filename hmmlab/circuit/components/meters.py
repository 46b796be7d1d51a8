"""What a device's models measure elsewhere in the grid."""

from __future__ import annotations

from typing import Any

from hmmlab.circuit.circuit import FROM_SERIES, FROM_SHUNT, PORTS_OF_A_BRANCH
from hmmlab.circuit.network import Network
from hmmlab.devices.unit import Tap
from hmmlab.grid.remotes import Site, sites

_LAG = 1e-3  # s


def remote_inputs(network: Network, owner: Any) -> tuple[dict[Tap, int], dict[Tap, complex]]:
    """`Device.links` and `Device.remote` of a generator or an attachment."""
    grid, voltages, links, phasors = network.grid, network.flow.voltage, {}, {}
    for role, name, site in sites(grid, owner):
        role = owner.models[role].role
        if site.machine >= 0:
            links[Tap(role, name, "speed")] = site.machine
        if site.bus >= 0:
            tap = Tap(role, name, "voltage")
            links[tap], phasors[tap] = site.bus, complex(voltages[site.bus])
        if site.branch >= 0:
            branch, tap = grid.branches[site.branch], Tap(role, name, "current")
            ends = [grid.bus_positions[bus] for bus in (branch.from_bus, branch.to_bus)]
            current = complex(branch.currents(*voltages[ends])[ends.index(site.bus)])
            links[tap], phasors[tap] = _meter(network, site), current * grid.base_mva / owner.mva
    return links, phasors


def _meter(network: Network, site: Site) -> int:
    """An element that follows the current into one end of a branch, with a short lag."""
    circuit, branch = network.circuit, network.grid.branches[site.branch]
    number, lag = network.grid.buses[site.bus].number, _LAG * circuit.omega0
    if (name := f"meter {branch.label} at {number}") not in circuit.positions:
        port = PORTS_OF_A_BRANCH * site.branch + (number != branch.from_bus)
        own = circuit.at_ports([port + FROM_SERIES, port + FROM_SHUNT])
        meter = circuit.elements([name])
        circuit.stamp(meter, meter, mass=(lag, lag), coupling=(complex(-1, lag), -1))
        drawn = 1j * own.mass[0] - own.coupling[0]
        circuit.stamp(meter, own.columns, own.owners, coupling=(drawn, 0))
    return circuit.positions[name]

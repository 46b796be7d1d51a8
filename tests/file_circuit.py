"""The circuit in a grid's file, solved in the frequency domain. It shares no code with hmmlab."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

import hmmlab as hl
from hmmlab.devices import InfiniteBus
from hmmlab.grid.equipment import ROLES, Branch, Bus, Generator, Load

SOURCE = InfiniteBus(x=0.2, ra=0.004)


def with_fixed_sources(grid):
    models = dict.fromkeys(ROLES) | {"source": SOURCE}
    return replace(grid, generators=tuple(replace(g, **models) for g in grid.generators))


def random_grid(seed, count=12):
    """A meshed grid with lines long and short, transformers, a tie and every kind of load."""
    random = np.random.default_rng(seed)
    pairs = [(int(random.integers(1, bus)), bus) for bus in range(2, count + 1)]
    pairs += [tuple(random.choice(count, 2, replace=False) + 1) for _ in range(count // 2)]
    branches = []
    for number, (first, second) in enumerate(pairs):
        x = 10 ** random.uniform(-2.7, -0.9)
        branch = Branch(int(first), int(second), str(number), x / random.uniform(3, 20), x)
        kinds = (
            replace(branch, b=x * random.uniform(0.1, 2), z0_z1=3),
            replace(branch, b=x, from_shunt=-0.2j * x),
            replace(branch, r=0.0, tap=random.uniform(0.97, 1.03), transformer=True),
            replace(branch, x=0.1, shift=2.0, from_shunt=0.001 - 0.004j, transformer=True),
            replace(branch, r=0.0, x=1e-5) if number == 4 else branch,
        )
        branches.append(kinds[number % 5])
    loads = [
        Load(bus, complex(random.uniform(0.05, 0.4), random.choice([0.1, 0.001, 0, -0.03])))
        for bus in range(2, count + 1)
        if bus % 3
    ]
    buses = [Bus(n, slack=n == 1, shunt=0.05j * (n == 6)) for n in range(1, count + 1)]
    sources = [Generator(bus, "1", 0.5, 200.0, SOURCE, x0=0.1) for bus in (1, 5, count)]
    return hl.Grid("random", 100.0, 60.0, *map(tuple, (buses, branches, loads, sources)), True)


def shunt_at(y, h):
    g = y.real if y.real > 0 or h == 1 else 0.0
    if y.imag >= 0:
        return g + 1j * y.imag * h
    in_series = min(max(g, 0), -20 * y.imag)
    return g - in_series + 1 / series_at(1 / complex(in_series, y.imag), h)


def series_at(z, h, inductor=False, floor=0.01):
    if z.imag < 0 and not inductor:
        return complex(z.real, z.imag / h)
    return complex(z.real if h == 1 else max(z.real, z.imag * floor), z.imag * h)


class FileCircuit:
    """Of a grid `with_fixed_sources`. Tests change `branches`, `loads` and `shunts` in place."""

    def __init__(self, grid, floor=0.01):
        self.floor = floor
        self.grid, self.at = grid, {bus.number: i for i, bus in enumerate(grid.buses)}
        flow = hl.power_flow(grid)
        self.stars = {bus.number for bus in grid.buses if bus.star}
        self.real = [self.at[bus] for bus in flow.bus.values]
        phasors = flow.voltage.values * np.exp(1j * np.radians(flow.angle.values))
        self.rest = dict(zip(flow.bus.values.tolist(), phasors, strict=True))
        self.branches = {branch.label: branch for branch in grid.branches}
        self.shunts = [(bus.number, bus.shunt) for bus in grid.buses]
        self.loads = {}
        for load in grid.loads:
            size = abs(self.rest[load.bus])
            power = load.power + load.current * size + load.admittance * size**2
            self.loads[load.bus] = self.loads.get(load.bus, 0) + power.conjugate() / size**2
        self.sources = {}
        powers = flow.active_power.values + 1j * flow.reactive_power.values
        for generator, power in zip(grid.generators, powers, strict=True):
            z = complex(generator.source.ra, generator.source.x) * grid.base_mva / generator.mva
            voltage = self.rest[generator.bus]
            self.sources[generator.label] = generator.bus, z, voltage + z * np.conj(power / voltage)

    def admittance(self, h=1.0, sequence=1):
        """At h times the fundamental. The zero sequence is that of grounded wyes."""
        entries = []
        for b in self.branches.values():
            i, j = self.at[b.from_bus], self.at[b.to_bus]
            y = 1 / series_at(complex(b.r, b.x), h, b.to_bus in self.stars, self.floor)
            y /= 1 if sequence else b.z0_z1
            ratio = b.tap * np.exp(1j * np.radians(b.shift) * (0, 1, -1)[sequence])
            entries += [
                (i, i, y / b.tap**2),
                (j, j, y),
                (i, j, -y / ratio.conj()),
                (j, i, -y / ratio),
            ]
            for bus, own in ((i, b.from_shunt), (j, b.to_shunt)):
                entries.append((bus, bus, shunt_at(own + 0j, h) + shunt_at(0.5j * b.b, h)))
        grounded = [(bus, shunt_at(y + 0j, h)) for bus, y in (*self.shunts, *self.loads.items())]
        if sequence:
            grounded += [
                (bus, 1 / complex(z.real, z.imag * h)) for bus, z, _ in self.sources.values()
            ]
        for g in self.grid.generators if not sequence else ():
            if g.x0:
                grounded.append((g.bus, g.mva / self.grid.base_mva / g.x0 / complex(1 / 30, h)))
        entries += [(self.at[bus], self.at[bus], y) for bus, y in grounded]
        rows, columns, values = zip(*entries, strict=True)
        return sparse.csc_array((values, (rows, columns)), shape=(len(self.at),) * 2)

    def voltages(self):
        """Of every node at the fundamental. An island with no source is dead."""
        matrix, injected = self.admittance(), np.zeros(len(self.at), complex)
        for bus, z, emf in self.sources.values():
            injected[self.at[bus]] += emf / z
        island = connected_components(matrix != 0)[1]
        dead = ~np.isin(island, island[injected != 0])
        return splu((matrix + sparse.diags_array(1.0 * dead)).tocsc()).solve(injected)

    def impedances(self, buses, hertz, sequence=1):
        """Driving-point, at these buses."""
        places = [self.at[bus] for bus in buses]
        injected = np.zeros((len(self.at), len(places)), complex)
        injected[places, range(len(places))] = 1
        matrix = self.admittance(hertz / self.grid.frequency, sequence)
        return splu(matrix).solve(injected)[places, range(len(places))]


def last_cycle(end, frequency=60, samples=16):
    return end - (np.arange(samples)[::-1]) / (samples * frequency)


def phasors_of(waves, frequency=60):
    """Of each phase, from samples that span whole cycles."""
    turn = np.exp(-2j * np.pi * frequency * waves.time.values)
    return 2 * np.tensordot(turn, waves.values, 1) / len(turn)


def settled(grid, events, end=2.0, record=("bus_voltage",), **options):
    """The last cycle of a run."""
    study = hl.Scenario(grid, events, end)
    return hl.simulate(study, sample=last_cycle(end, grid.frequency), record=record, **options)

"""One transformer, written in each of PSS/E's ways, against its circuit in volts and ohms."""

import cmath
import itertools
import math

import pytest
from raw_text import load, noted, phasors, raw

import hmmlab as hl

BUSES = "1,'',230,3\n2,'',115\n3,'',13.8"
RESISTOR = "{},'1',1,,,0,0,0,0,{}"


def two_windings(tmp_path, transformer, version=33, **sections):
    sections = {"bus": BUSES, "branch": "", "load": RESISTOR.format(2, 80)} | sections
    return load(tmp_path, raw(version, transformer=transformer, **sections))


@pytest.mark.parametrize(("cw", "cz", "cm"), list(itertools.product((1, 2, 3), (1, 2, 3), (1, 2))))
def test_every_code(tmp_path, cw, cz, cm):
    # 250 MVA, rated 220/110 kV, tapped at 241.5/112.7 kV, and the second side lags by 30°.
    taps = {1: (1.05, 0.98), 2: (241.5, 112.7), 3: (241.5 / 220, 112.7 / 110)}[cw]
    impedance = {1: "0.012,0.016", 2: "0.03,0.04", 3: "7.5e6,0.05"}[cz]
    core = (0.75 - 1j) / 220**2  # siemens: 750 kW and 1 Mvar at the rated voltage
    in_pu = core * 230**2 / 100
    magnetizing = {1: f"{in_pu.real},{in_pu.imag}", 2: "750e3,0.005"}[cm]
    record = f"1,2,0,'1',{cw},{cz},{cm},{magnetizing}\n{impedance},250\n"
    grid = two_windings(tmp_path, f"{record}{taps[0]},220,30\n{taps[1]},110")

    open_circuit = 230 * 112.7 / 241.5 * cmath.exp(-1j * math.pi / 6)
    leakage, resistor = (0.03 + 0.04j) * 112.7**2 / 250, 115**2 / 80
    current = open_circuit / (leakage + resistor)
    drawn = open_circuit * current.conjugate() + 230**2 * core.conjugate()
    flow = hl.power_flow(grid)
    assert phasors(grid)[2] * 115 == pytest.approx(current * resistor)
    assert 100 * (flow.active_power + 1j * flow.reactive_power).item() == pytest.approx(drawn)


def test_omitted_winding_data(tmp_path):
    grid = two_windings(tmp_path, "1,2,,,2\n,0.1\n\n\n")
    assert phasors(grid)[2] == pytest.approx(1 / (1 + 0.08j))


@pytest.mark.parametrize(
    ("version", "winding", "table", "factor"),
    [
        (33, "1.05,0,0,,,,0,,,,,,,7", "7, 0.9,0.8, 1.1,1.2", 1.1),
        (33, "1.2,0,0,,,,0,,,,,,,7", "7, 0.9,0.8, 1.1,1.2, 0,0", 1.2),
        (33, "1,0,-15,,,,0,,,,,,,7", "7, -30,1.4, 0,1, 30,1.4", 1.2),
        (34, f"1,0,1{',' * 13}3,,,,,,,7", "7, 0.5,1,0, 1.5,3,0, 0,0,0", 2),
        (35, f"1,0,0{',' * 13}1,,,,,,,,7", "7" + ",0.5,1,0" * 6 + "\n1.5,3,0.4, 0,0,0", 2 + 0.2j),
    ],
    ids=["ratio", "past the end", "angle", "angle by control mode", "complex, on two lines"],
)
def test_impedance_correction(tmp_path, version, winding, table, factor):
    [branch] = two_windings(tmp_path, f"1,2\n0,0.1\n{winding}\n1", version, table=table).branches
    assert complex(branch.r, branch.x) == pytest.approx(0.1j * factor)


def three_windings(tmp_path, status=1, between=(0.1, 0.2, 0.4), group="", **sections):
    x12, x23, x31 = between
    transformer = (
        f"1,2,3,'1',1,2,1,0,0,2,'',{status},,,,,,,,,'{group}'\n"
        f"0,{x12},100,0,{x23 / 2},50,0,{x31 / 4},25\n1.05\n1\n0.95,0,-30"
    )
    loads = f"{RESISTOR.format(2, 80)}\n{RESISTOR.format(3, 20)}"
    return two_windings(tmp_path, transformer, load=loads, **sections)


@pytest.mark.parametrize("legs", [(0.15, -0.05, 0.25), (0.1, 0, 0.2), (0.1, 0.1, 0.1)])
def test_three_windings(tmp_path, legs):
    a, b, c = legs
    grid = three_windings(tmp_path, between=(a + b, b + c, c + a))
    second, third = 1 / 0.8, 1 / 0.2 / 0.95**2
    behind = 1 / (1 / (1j * b + second) + 1 / (1j * c + third))
    star = behind / (1j * a + behind) / 1.05
    assert phasors(grid) == pytest.approx(
        {
            1: 1,
            2: star * second / (1j * b + second),
            3: star * third / (1j * c + third) * cmath.rect(0.95, -math.pi / 6),
        },
        abs=2e-5,
    )
    assert [bus.number for bus in grid.buses if bus.star] == [1000001]


@pytest.mark.parametrize(
    ("status", "left"), [(0, {}), (2, {"1-3:1": 0.4}), (3, {"1-2:1": 0.1}), (4, {"2-3:1": 0.2})]
)
def test_open_windings(tmp_path, status, left):
    grid = three_windings(tmp_path, status, branch="1,2,'L',0,1\n1,3,'L',0,1")
    found = {
        b.label: b.x / (0.95**2 if b.to_bus == 3 else 1) for b in grid.branches if b.transformer
    }
    assert found == pytest.approx(left)


def test_a_short_leg_does_not_lead_to_the_low_voltage_solution(tmp_path):
    text = raw(
        bus="1,'',1,3,,,,1.04,20\n2,'',1,1,,,,1,17\n3,'',1,1,,,,1,17",
        branch="",
        transformer="1,2,3\n0.01,0.1,,0.02,0.2,,0.03,0.3,,1,0\n1\n1\n1",
        load="2,'1',1,,,60,20\n3,'1',1,,,40,10",
    )
    assert hl.power_flow(load(tmp_path, text)).voltage.min() > 0.7


@pytest.mark.parametrize(
    ("group", "windings"),
    [
        ("YNd1y0", ["grounded-wye", "delta", "wye"]),
        ("YNa0d1", ["grounded-wye", "grounded-wye", "delta"]),
        ("", ["delta", "grounded-wye", "delta"]),  # a generator's side, and the tertiary
    ],
)
def test_vector_groups(tmp_path, group, windings):
    grid = three_windings(tmp_path, group=group)
    assert [branch.from_winding for branch in grid.branches] == windings
    assert noted(grid, "are delta") == (not group)


def test_a_spare_three_winding_transformer_is_kept_open(tmp_path):
    unit = "1,2,3,'{}',,,,,,,,{}\n0,0.2,,0,0.2,,0,0.2\n1\n1\n1"
    buses, both = "1,'',230,3\n2,'',115\n3,'',13.8", f"{unit.format('S', 0)}\n{unit.format('T', 1)}"
    grid = load(tmp_path, raw(bus=buses, branch="", transformer=both))
    alone = load(tmp_path, raw(bus=buses, branch="", transformer=unit.format("T", 1)))
    assert grid.branches == alone.branches and phasors(grid) == phasors(alone)
    assert grid.branches_named("1-2-3:S") == grid.open_branches
    assert [leg.from_winding for leg in grid.open_branches][1:] == ["grounded-wye", "delta"]
    assert grid.without_branch("1-2-3:S").buses == alone.buses


def test_a_spare_transformer_energises_a_dead_load(tmp_path):
    spare = "1,2,3,'S',,,,,,,,0\n0,0.2,,0,0.2,,0,0.2\n1\n1\n1"
    buses = "1,'',230,3\n2,'',115,4\n3,'',13.8,4"
    generator = "1,'1',,,,,,,100,0,0.05"
    text = raw(bus=buses, generator=generator, branch="", transformer=spare, load="2,'1',1,,,100")
    study = hl.Scenario(
        load(tmp_path, text, "1 GENCLS 1 0 0 /"), hl.BranchClose("1-2-3", 0.02), 0.2
    )
    voltage = (hl.simulate(study).bus_voltage.sel(bus=2) ** 2).sum("phase") ** 0.5 / 1.5**0.5
    assert voltage.sel(time=slice(0, 0.019)).max() == 0
    assert voltage[-1] == pytest.approx(1 / abs(1 + 0.25j), abs=2e-3)

"""RAW records against circuits solved by hand."""

import cmath
import math

import pytest
from raw_text import VALLEY, equipment, load, load_quietly, noted, off_stored, phasors, raw

import hmmlab as hl

RATES = "9," * 12
OWNERS = "1,1,0,1,0,1,0,1"


def every_field(version):
    """One grid with every field filled in, as each version lays it out."""
    buses = "1,'A',230,3,{}7,8,9,1.02,0\n2,'B',230,1,{}7,8,9,1,-2\n3,'C',115,1,{}7,8,9,1,-3"
    if version <= 30:
        buses = buses.replace("7,8,9,", "7,8,").replace("\n", ",9\n") + ",9"
    nreg, baseload, node = ("4,", "1,", "4,") if version >= 35 else ("", "", "")
    rates = RATES if version >= 34 else "9,9,9,"
    name = "'LINE, NEW'," if version >= 34 else ""
    switched = "1," if version <= 31 else "1,0,1," if version <= 34 else "'1',1,0,1,"
    shunt_control = {28: "", 29: "'',"}.get(version, f"{nreg}100,'',")
    bypass = "0," if version >= 36 else ""
    sections = {
        "bus": buses.format(*(("0,0,", "1,20,", "0,0,") if version <= 30 else ("", "", ""))),
        "load": "3,'1',1,7,8,50,10,5,2,4,-3,9",
        "generator": f"1,'G',60,5,90,-80,1.02,0,{nreg}200,0,0.2,0,0,1,1,100,150,0,"
        f"{baseload}{OWNERS},0,1",
        "branch": f"1,-2,'1',0.01,0.1,0.04,{name}{rates}0.001,0.002,0.003,0.004,1,{bypass}1,50",
        "transformer": f"2,3,0,'T',1,1,1,0.001,-0.01,2,'NAME',1,{OWNERS}\n0.002,0.08,100\n"
        f"1.05,230,10,{rates}0,0,{node}1.1,0.9,1.1,0.9,33,1,0,0\n0.98,115",
        "table": "1,1,1,0,1.1,2,0,0,0,0" if version >= 34 else "1,1,1,1.1,2",
        "switched": f"3,{switched}1.05,0.95,0,{shunt_control}12,3,6",
    }
    if version > 30:
        sections["shunt"] = "2,'1',1,1,20"
    if version >= 34:
        sections["system"] = 'GENERAL, THRSHZ=0.0001\nRATING, 1, "RATE1", "SET 1"\n@! a comment'
    if version >= 36:
        sections["droop"] = "'DROOP',1,0,10,-50,100,0.97,1.03,0.95,1.05"
        sections["ratings"] = f"'SET','OF A BREAKER',{RATES}"
        sections["load_type"], sections["interface"] = "'HOMES','TEXT'", "'TIES',1,1"
    return raw(version, **sections)


@pytest.mark.parametrize("version", range(28, 37))
def test_each_version_has_its_fields_in_place(tmp_path, version):
    grid = load(tmp_path, every_field(version))
    assert [(b.kv, b.voltage, b.angle) for b in grid.buses] == [
        (230, 1.02, 0),
        (230, 1, -2),
        (115, 1, -3),
    ]
    assert [bus.shunt for bus in grid.buses] == pytest.approx([0, 0.01 + 0.2j, 0.12j])
    [demand], [g], [line, transformer] = grid.loads, grid.generators, grid.branches
    assert (demand.power, demand.current, demand.admittance) == pytest.approx(
        (0.5 + 0.1j, 0.05 + 0.02j, 0.04 + 0.03j)
    )
    assert (g.label, g.p, g.q_min, g.q_max, g.v, g.mva) == ("1:G", 0.6, -0.8, 0.9, 1.02, 200)
    assert (line.label, line.r, line.x, line.b) == ("1-2:1", 0.01, 0.1, 0.04)
    assert (line.from_shunt, line.to_shunt) == (0.001 + 0.002j, 0.003 + 0.004j)
    assert (transformer.tap, transformer.shift, transformer.x) == pytest.approx(
        (1.05 / 0.98, 10, 0.08 * 1.5 * 0.98**2)
    )
    assert transformer.from_shunt == 0.001 - 0.01j


@pytest.mark.parametrize("version", [30, 33])
def test_a_header_without_a_version(tmp_path, version):
    text = every_field(version)
    bare = load(tmp_path, "0, 100\n" + text.split("\n", 1)[1])
    assert equipment(bare) == equipment(load(tmp_path, text))
    assert noted(bare, f"version {version}") and noted(bare, "no frequency")


@pytest.mark.parametrize("suffix", ["raw", "m"])
def test_the_example_solves_to_its_stored_voltages(suffix):
    volts, degrees = off_stored(load_quietly(hl.example(f"valley.{suffix}")))
    assert volts < 1e-6 and degrees < 1e-5


SAVED = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252") + b"\x1a",
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "lower case": lambda text: text.lower().replace("'stäm'", "'STÄM'").encode(),
    "upper case": lambda text: text.upper().encode(),
    "no last line end": lambda text: text.rstrip().encode(),
}


@pytest.mark.parametrize("case", ["raw", "m"])
@pytest.mark.parametrize("way", SAVED)
def test_files_read_alike_however_they_were_saved(tmp_path, way, case):
    plain = load(tmp_path, VALLEY[case], VALLEY["dyr"], case)
    files = [tmp_path / f"SAVED.{suffix.upper()}" for suffix in (case, "dyr")]
    for file, suffix in zip(files, (case, "dyr"), strict=True):
        file.write_bytes(SAVED[way](VALLEY[suffix].replace("STEAM", "STÄM")))
    grid = load_quietly(*files)
    assert grid.buses[0].name == "STÄM"
    assert equipment(grid)[3:] == equipment(plain)[3:]
    assert phasors(grid) == phasors(plain)


def test_free_format(tmp_path):
    buses = "1 'O'HARE / 1' 230 3 / a comment\n\n@! another\n2,\"B, 2\",,,,,,9.9D-1"
    grid = load(tmp_path, raw(bus=buses, branch="1 2 a1 ,, 1e-1"))
    assert [(b.name, b.kv, b.voltage) for b in grid.buses] == [
        ("O'HARE / 1", 230, 1),
        ("B, 2", 0, 0.99),
    ]
    assert [(b.label, b.r, b.x) for b in grid.branches] == [("1-2:A1", 0, 0.1)]


def test_other_bases(tmp_path):
    grid = load(tmp_path, raw(header="0,1000,33,,,50", load="2,'1',1,,,0,0,0,0,2000"))
    assert (grid.base_mva, grid.frequency, grid.imported) == (1000, 50, True)
    assert phasors(grid)[2] == pytest.approx(1 / (1 + 0.2j))


@pytest.mark.parametrize(
    ("fields", "voltage"),
    [
        ("100,0", cmath.rect(math.cos(math.asin(0.2) / 2), -math.asin(0.2) / 2)),
        ("-100,0", cmath.rect(math.cos(math.asin(0.2) / 2), math.asin(0.2) / 2)),
        ("0,0,0,100", 0.9),
        ("0,0,0,0,0,-100", 1 / 1.1),
        ("30,0\n2,'2',1,,,-30,0\n2,'3',0,,,500,0", 1),
    ],
    ids=["power", "negative", "current", "admittance", "several"],
)
def test_loads(tmp_path, fields, voltage):
    assert phasors(load(tmp_path, raw(load=f"2,'1',1,,,{fields}")))[2] == pytest.approx(voltage)


@pytest.mark.parametrize(("flag", "net"), [(1, 0.3 + 0.05j), (0, 0.5 + 0.1j)])
def test_distributed_generation(tmp_path, flag, net):
    grid = load(tmp_path, raw(34, load=f"2,'1',1,1,1,50,10,0,0,0,0,1,1,0,20,5,{flag}"))
    assert grid.loads[0].power == pytest.approx(net)
    assert noted(grid, "Distributed generation", "2:1") == bool(flag)


def test_switches_ties_and_series_capacitors(tmp_path):
    text = raw(
        35,
        bus="1,'',230,3\n2\n3\n4\n5",
        branch="1,2,'1',0,0.3\n2,3,'1',0,-0.2\n3,4,'1',0,0",
        switch=f"4,5,'@1',0.0001,{RATES}1\n1,5,'@2',0.0001,{RATES}0",
        load="5,'1',1,,,0,0,0,0,100",
    )
    grid = load(tmp_path, text)
    assert phasors(grid)[5] == pytest.approx(1 / (1 + 0.1001j), abs=2e-5)
    assert noted(grid, "no impedance", "3-4:1") and noted(grid, "out of service", "1-5:@2")
    assert [branch.z0_z1 for branch in grid.branches[:2]] == [3, 1]


def test_a_repeated_branch_is_kept(tmp_path):
    grid = load(tmp_path, raw(branch="1,2,'1',0,0.1\n2,1,'1',0,0.1"))
    assert [branch.label for branch in grid.branches] == ["1-2:1", "2-1:1_2"]
    assert noted(grid, "Repeated", "2-1:1_2")


def test_equipment_out_of_service_is_noted(tmp_path):
    text = raw(
        bus="1,'',230,3\n2\n3,'',230,4\n4,'',230,2",
        generator="1,'1'\n4,'X',50,,,,,,,,,,,,0\n2,'L',10",
        branch="1,2,'1',0,0.1\n2,3,'1',0,0.1\n2,4,'1',0,0.1,,,,,,,,,0",
        load="3,'1',1,,,10\n4,'1',1,,,10",
        shunt="2,'1',0,0,50",
        switched="2,1,0,0,1,1,0,100,'',50",
    )
    grid = load(tmp_path, text, "1 GENCLS 1 3 0 /\n4 GENXYZ X 1 2 3 /")
    assert phasors(grid) == {1: 1, 2: 1, 4: 0}
    assert [load.bus for load in grid.loads] == [4] and len(grid.generators) == 1
    for parts in [
        ("isolated play", ": 3"),
        ("branches out", "isolated", "2-3:1"),
        ("branches out", "stay open", "2-4:1"),
        ("dead until", ": 4"),
        ("generators out", "4:X"),
        ("type 1", "2:L"),
        ("shunts out", "(2)"),
        ("models of", "4:X GENXYZ"),
    ]:
        assert noted(grid, *parts), parts


@pytest.mark.parametrize(("mode", "limits"), [(1, (-0.1, 0.2)), (2, (-0.3, 0.3)), (3, (0.3, 0.3))])
def test_a_wind_machines_reactive_range(tmp_path, mode, limits):
    machine = f"1,'1'\n2,'W',40,0,20,-10,1,0,100,0,1,0,0,1,1,100,40,0,{OWNERS},{mode},0.8"
    wind = load(tmp_path, raw(bus="1,'',1,3\n2,'',1,2", generator=machine)).generators[1]
    assert (wind.q_min, wind.q_max) == pytest.approx(limits)


def test_step_up_data_reach_the_machine_and_not_the_power_flow(tmp_path):
    grid = load(
        tmp_path, raw(generator="1,'1',0,0,,,1,0,100,0.01,0.2,0,0.1,1.05"), "1 GENCLS 1 3 0/"
    )
    assert grid.generators[0].source.xd1 == pytest.approx(0.3)
    assert phasors(grid)[1] == 1
    assert noted(grid, "GTAP", "1:1")

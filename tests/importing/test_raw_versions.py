"""The oldest and newest RAW layouts, and files that are not quite as the manual has them."""

import pytest
from raw_text import VALLEY, equipment, load, noted, raw
from test_raw import RATES, every_field

import hmmlab as hl


def old_layout(version):
    """Up to version 27 the ratio is in the branch record; in 23 the load is in the bus record."""
    sections = {
        "bus": "1,'A',230,3,0,0,7,8,1.02,0,9\n2,'B',230,1,1,20,7,8,1,-2,9\n"
        "3,'C',115,1,0,0,7,8,1,-3",
        "load": "3,'1',1,7,8,50,10",
        "generator": "1,'G',60,5,90,-80,1.02,0,200,0,0.2,0,0,1,1,100,150,0",
        "branch": "1,-2,'1',0.01,0.1,0.04,9,9,9,,,0.001,0.002,0.003,0.004,1\n"
        "2,3,'T',0.002,0.08,0,9,9,9,1.05,10,0,0,0,0,1\n1,2,'2',0,0.1,0,9,9,9,0,0,0,0,0,0,0",
        "adjustment": "2,3,'T',3,1.1,0.9,1.1,0.9,0.00625,1",
        "table": "1,1,1,1.1,2",
        "switched": "3,1,1.05,0.95,0,12,3,6",
    }
    if version == 23:
        del sections["load"]
        sections["bus"] = (
            "1,3,0,0,0,0,7,1.02,0,'A',230,8\n2,1,0,0,1,20,7,1,-2,'B',230,8\n"
            "3 1 50 10 0 0 7 1 -3 'C' 115 8"
        )
    return raw(version, **sections)


@pytest.mark.parametrize("version", range(23, 28))
@pytest.mark.parametrize("header", ["0, 100, {}", "0 100 / PSS/E-{}.0", "0 100"])
def test_old_versions(tmp_path, version, header):
    text = header.format(version) + "\n" + old_layout(version).split("\n", 1)[1]
    grid = load(tmp_path, text.removesuffix("Q\n"))
    buses = [(b.name, b.kv, b.voltage, b.angle, b.slack) for b in grid.buses]
    assert buses == [("A", 230, 1.02, 0, True), ("B", 230, 1, -2, False), ("C", 115, 1, -3, False)]
    assert [bus.shunt for bus in grid.buses] == pytest.approx([0, 0.01 + 0.2j, 0.12j])
    [demand], [g], [line, transformer] = grid.loads, grid.generators, grid.branches
    assert (demand.bus, demand.power, g.mva, g.v) == (3, 0.5 + 0.1j, 200, 1.02)
    assert (line.transformer, line.b, line.to_shunt) == (False, 0.04, 0.003 + 0.004j)
    assert (transformer.tap, transformer.shift, transformer.x) == pytest.approx((1.05, 10, 0.12))
    assert [b.label for b in grid.open_branches] == ["1-2:2"] and not noted(grid, "closing Q")


@pytest.mark.parametrize(
    "rest", ["1.05,0,0,0,0,0,1,0,1,1", "1.05,0,0,0,0,0,1.0", "1.05", "0,30,0,0,0,0,1"]
)
def test_a_ratio_is_found_however_the_zeros_are_written(tmp_path, rest):
    text = raw(26, "0, 100", bus="1,'A',230,3,0,0,1,1,1,0\n2", branch=f"1,2,1,0,0.1,0,0,0,0,{rest}")
    [branch] = load(tmp_path, text).branches
    assert branch.transformer and not branch.from_shunt
    assert (branch.tap, branch.shift) in [(1.05, 0), (1, 30)]


def test_a_line_out_of_service_is_not_taken_for_an_older_one_in_service(tmp_path):
    spare, buses = "1,2,'S',0,0.1,0,0,0,0,0,0,0,0,0,0,1,1", "1,'A',230,3,0,0,1,1,1,0\n2"
    for others in (
        {"branch": f"{spare}\n1,2,1,0,0.1"},
        {"branch": spare, "transformer": "1,2\n0,0.1\n1\n1"},
    ):
        grid = load(tmp_path, raw(30, "0, 100", bus=buses, **others))
        assert [branch.label for branch in grid.open_branches] == ["1-2:S"]


@pytest.mark.parametrize("version", [26, 30, 33, 35])
@pytest.mark.parametrize(
    "section",
    [
        {"zone": "0,'UNZONED'"},
        {"zone": "1,'A'\n 0 'WEST END'\n0,''"},
        {"owner": "0,NOBODY\n1,'A'"},
        {"area": "0,0,0.0,10.0,'NONE'"},
        {"transfer": "0,1,'A',5.0"},
    ],
)
def test_the_number_zero_does_not_end_a_section_of_labels(tmp_path, version, section):
    more = {"switched": "2,1,1,1,1,1,1,1,1,1,1,1", "facts": "1,2,0,1,0,0,1.02"}
    plain, grid = (load(tmp_path, raw(version, **more, **own)) for own in ({}, section))
    assert equipment(grid) == equipment(plain) and grid.loads


@pytest.mark.parametrize(
    "ending", ["0,", "0, 0, 0", "0 END OF ZONES", "0,'END OF ZONE DATA'", "0 /'"]
)
def test_what_follows_the_zero_that_ends_a_section(tmp_path, ending):
    text = raw(switched="2,1,0,1,1,1,0,100,'',50").replace("0 / end of zone data", ending)
    assert load(tmp_path, text).buses[1].shunt == 0.5j


@pytest.mark.parametrize(
    "section",
    [
        {"branch": "1,2,'1',0,0.1\n2,77,'1',0,0.1,,,,,,,,,0"},
        {"load": "77,'1',0,,,10"},
        {"shunt": "77,'1',0,0,10"},
        {"switched": "77,1,0,0,1,1,0,100,'',50"},
        {"generator": "1,'1'\n77,'1',50,,,,,,,,,,,,0"},
        {"transformer": "77,2,0,'1',2,,,,,,,0\n0,0.1\n115\n230"},
        {"transformer": "1,2,77,'1',,,,,,,,0\n0,0.1,,0,0.1,,0,0.1\n1\n1\n1"},
    ],
)
def test_equipment_out_of_service_may_name_a_deleted_bus(tmp_path, section):
    grid = load(tmp_path, raw(**section))
    assert equipment(grid) == equipment(load(tmp_path, raw())) and not grid.open_branches
    assert noted(grid, "missing bus", "bus 77 on line")


def test_an_open_winding_may_name_a_deleted_bus(tmp_path):
    text = raw(transformer="1,2,77,'T',2,,,,,,,3\n0,0.1,,0,0.2,,0,0.2\n230\n230\n13.8")
    grid = load(tmp_path, text)
    assert grid.branches[1].x == pytest.approx(0.1) and len(grid.buses) == 2


def test_controls_that_do_not_act_are_noted(tmp_path):
    grid = load(tmp_path, raw(34, system="GENERAL, PQBRAK=0.7", area="1,1,50", multi_section="1,2"))
    assert all(noted(grid, word, "passed over") for word in ("PQBRAK", "ISW", "multi-section"))


def test_versions_27_and_28_go_by_their_branch_records(tmp_path):
    for text in (old_layout(27), every_field(28)):
        as_27, as_28 = (f"0, 100, {v}\n" + text.split("\n", 1)[1] for v in (27, 28))
        assert equipment(load(tmp_path, as_27)) == equipment(load(tmp_path, as_28))


@pytest.mark.parametrize("version", [28, 29])
def test_a_version_before_30_that_the_header_does_not_state(tmp_path, version):
    text = every_field(version)
    bare = load(tmp_path, "0, 100\n" + text.split("\n", 1)[1])
    assert equipment(bare) == equipment(load(tmp_path, text))


def test_an_old_file_that_is_cut_before_its_switched_shunts_is_noted(tmp_path):
    text = old_layout(26)
    assert noted(load(tmp_path, text[: text.index("0 / end of dc")]), "may be missing")


def test_version_36(tmp_path):
    capacitor = f"1,2,'{{}}',0,-0.02,0,'',{RATES}0,0,0,0,1,{{}}"
    grid = load(
        tmp_path,
        raw(
            36,
            bus="1,'',230,3\n2,'',230,2",
            droop="'ON',1\n'OFF',0",
            generator=f"1\n2,'1',10,7{',' * 27}'ON'\n2,'2',10,7{',' * 27}'OFF'",
            branch="\n".join(map(capacitor.format, "ABC", ["1,1,50", "0,1,50", "1,50,1,1"])),
            switch="1,2,'@1',1e-4,'SET',0,1,1,2,'NAME'\n1,2,'@2',1e-4,'',1,0,1,2",
        ),
    )
    assert {b.circuit: b.x for b in grid.branches} == {
        "A": 1e-6,
        "B": -0.02,
        "C": -0.02,
        "@2": 1e-4,
    }
    assert [g.q_max for g in grid.generators[1:]] == [0.07, 99.99]
    assert noted(grid, "droop", "(1): 2:1") and not noted(grid, "substation")


def test_version_36_without_its_new_sections_goes_by_the_closing_comments(tmp_path):
    text = every_field(35).replace("shunt data", "shunt data, BEGIN GENERATOR DATA")
    text = text.replace("generator data", "generator data, begin branch data")
    text = text.replace("motor data", "motor data, begin substation data")
    relabelled = text.replace("0, 100, 35", "0, 100, 36")
    assert equipment(load(tmp_path, relabelled)) == equipment(load(tmp_path, text))


@pytest.mark.parametrize("kept", [0, 1])
@pytest.mark.parametrize("text", [VALLEY["raw"], every_field(35), old_layout(23)])
def test_title_lines_may_be_missing(tmp_path, text, kept):
    lines = text.splitlines(keepends=True)
    grid = load(tmp_path, "".join(lines[: 1 + kept] + lines[3:]))
    assert equipment(grid) == equipment(load(tmp_path, text))


@pytest.mark.parametrize("title", ["14 bus case, 2 areas", "2030 1 2", "0 / none", "Q", "it's"])
def test_a_title_is_no_bus(tmp_path, title):
    grid = load(tmp_path, raw().replace("title\n", f"{title}\n{title}"))
    assert equipment(grid) == equipment(load(tmp_path, raw())) and not noted(grid, "title")


def test_a_file_without_its_header_is_refused_for_that(tmp_path):
    with pytest.raises(hl.InputError, match=r"line 1: .* a header .* two title lines"):
        load(tmp_path, VALLEY["raw"].split("\n", 3)[3])


GNE = [
    "'A','MODEL',1,2,0,0,0\n0\n",
    "'B','MODEL',2,1,2,12,1,2\n0,1,2\n" + "0,1,2,3,4,5,6,7,8,9\n0,1\n0\n'X','Y'\n",
    "'C','MODEL',1,2,12,1,0,0,1,2\n" + "0," * 11 + "1\n0\n",
    "'D','MODEL',1,2,2,1,1,0,1,2,0.5,0.25,3,'X'\n",
    "'E' 'MODEL' 1 2 3 0 0\n0 1 2\n0.0\n0\n1\n",
    "'F','MODEL',1,2,30,0,0\n0,1,2\n1.5\n",
]


@pytest.mark.parametrize("record", GNE)
@pytest.mark.parametrize("last", [True, False])
def test_a_gne_record_does_not_derail_those_after_it(tmp_path, record, last):
    on = "'ON','MODEL',1,2,1,0,0\n1,1,2\n0\n"
    text = raw(gne=on + record if last else record + on, motor="2,'1',1")
    grid = load(tmp_path, text, skip_unsupported=True)
    assert noted(grid, "1 × GNE") and noted(grid, "1 × induction") and not noted(grid, "closing Q")
    assert noted(grid, "GNE devices out of service", "(1)")


def test_assumed_values_are_noted(tmp_path):
    classical = "1 GENCLS 1 3 0 /"
    grid = load(tmp_path, raw(), classical)
    assert noted(grid, "X = 1 pu", "1:1") and noted(grid, "without MBASE", "1:1")
    assert not noted(
        load(tmp_path, raw(generator="1,1,0,0,9,-9,1,0,50,0,0.2"), classical), "source imp"
    )
    grid = load(tmp_path, VALLEY["m"], classical, "m")
    assert noted(grid, "no source impedance", "X = 0.25 pu (1): 1:1")
    assert grid.generators[0].source.reactance == 0.25


@pytest.mark.parametrize(("reactance", "doubted"), [(0.05, True), (0.001, False)])
def test_machine_data_on_another_base_are_noted(tmp_path, reactance, doubted):
    text = raw(generator=f"1,'1',5000,0,99,-99,1,0,100,0,{reactance}")
    assert noted(load(tmp_path, text, "1 GENCLS 1 3 0 /"), "base MBASE", "1:1") == doubted

import cmath

import pytest
from raw_text import VALLEY, edited, equipment, load, noted, phasors

import hmmlab as hl

CASE = """function mpc = tiny
mpc.baseMVA = 100;
mpc.bus = [
  1 3 0 0 0 0 1 1 0 20 1 1.1 0.9;
  2 1 50 10 0 0 1 1 0 20 1 1.1 0.9;
];
mpc.gen = [1 0 0 Inf -Inf 1 100 1 100 0];
mpc.branch = [1 2 0.01 0.1 0 0 0 0 0 0 1];
"""


def matpower(tmp_path, text):
    return load(tmp_path, text, suffix="m")


def test_the_ratio_comes_before_the_charging(tmp_path):
    text = CASE.replace("0.01 0.1 0 0 0 0 0 0", "0 0.1 0.4 0 0 0 1.1 30").replace("50 10", "0 0")
    grid = matpower(tmp_path, text)
    behind = 1 / cmath.rect(1.1, cmath.pi / 6)
    assert phasors(grid)[2] == pytest.approx(behind / 0.98)
    charging = 0.2 * abs(behind) ** 2 * (1 + 1 / 0.98)
    assert hl.power_flow(grid).reactive_power.item() == pytest.approx(-charging)


def test_unit_statements_are_applied(tmp_path):
    in_ohms = CASE.replace("0.01 0.1", "0.04 0.4").replace("50 10", "62500 0")
    statements = """
    [PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
        VA, BASE_KV] = idx_bus;
    Vbase = mpc.bus(1, BASE_KV) * 1e3;  % volts
    Sbase = mpc.baseMVA * 1e6; pf = 0.8;
    mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / Sbase);
    mpc.bus(:, 3:4) = mpc.bus(:, [PD, QD]) ./ 1e3;
    mpc.bus(:, QD) = mpc.bus(:, PD) * sin(acos(pf));
    if 1, mpc.bus(:, PD) = mpc.bus(:, PD) .* pf; end
    fixed = 0;
    if fixed
        for k = find(mpc.bus(:, PD)), mpc.bus(k, PD) = 0; end
    end
    """
    grid = matpower(tmp_path, in_ohms + statements)
    assert (grid.branches[0].r, grid.branches[0].x) == pytest.approx((0.01, 0.1))
    assert grid.loads[0].power == pytest.approx(0.5 + 0.375j)
    assert noted(grid, "statements", "line 14")


@pytest.mark.parametrize(
    "statement",
    [
        "system('touch ran')",
        "mpc = scale_load(2, mpc);",
        "mpc.bus(mpc.bus(:, PD) > 0, PD) = 1;",
        "mpc.branch(1, :) = [];",
        "mpc.bus(3, PD) = 1;",
        "for k = 1:2, mpc.bus(k, PD) = 1; end",
        "if 0, x = 1; else, mpc.baseMVA = 1; end",
        "mpc.baseMVA = 2^3^2;",
        "mpc.bus(2, [PD QD]) = 2 * [50 -10];",
        "shift = 5; mpc.branch(1, SHIFT) = shift;",
        "mpc.bus = mpc.bus';",
        "mpc.baseMVA = __import__(os);",
    ],
)
def test_other_statements_are_refused(tmp_path, statement):
    with pytest.raises(hl.InputError, match=r"case\.m, line 9: cannot apply"):
        matpower(tmp_path, CASE + statement)


@pytest.mark.parametrize(
    "text",
    [
        CASE.replace("mpc", "s"),
        CASE.replace("mpc = tiny", "[baseMVA, bus, gen, branch] = tiny").replace("mpc.", ""),
        CASE.replace("0.9;", "0.9 % it's ]").replace("0.01 0.1", "1e-2, ... r\n 1/10,"),
        CASE + "%{\nmpc.baseMVA = 1;\n%}\nmpc.gencost(1, :) = f('%');\nreturn\nmpc.baseMVA = 2;",
    ],
    ids=["another name", "version 1", "comments and commas", "what does not count"],
)
def test_spellings(tmp_path, text):
    assert equipment(matpower(tmp_path, text)) == equipment(matpower(tmp_path, CASE))


def test_labels_count_in_the_files_order():
    with pytest.warns(hl.SubstitutionWarning, match="no frequency"):
        grid = hl.load(hl.example("valley.m"))
    assert [branch.label for branch in grid.branches[:3]] == ["4-5:1", "4-6:1", "4-6:2"]
    assert grid.buses[5].name == "CITY"
    assert grid.with_frequency(50).frequency == 50


def test_a_generator_at_a_load_bus_has_a_fixed_output(tmp_path):
    text = CASE.replace("100 0]", "100 0; 2 50 10 0 0 1.3 100 1 100 0]")
    assert phasors(matpower(tmp_path, text))[2] == pytest.approx(1)


def test_an_idle_reference_moves_to_the_first_pv_bus(tmp_path):
    grid = matpower(tmp_path, edited(VALLEY["m"], "500\t1\t450", "500\t0\t450")[0])
    assert [bus.number for bus in grid.buses if bus.slack] == [2]
    assert noted(grid, "reference bus", "bus 2")


def test_unknown_fields(tmp_path):
    assert noted(load(tmp_path, CASE + "mpc.storage = [1 2];", suffix="m"), "storage (line 9)")


def test_a_branch_out_of_service_may_name_a_deleted_bus(tmp_path):
    first = VALLEY["m"].partition("mpc.branch = [")[2].strip().splitlines()
    row = next(line for line in first if line.strip()[0].isdigit()).strip(" \t;").split()
    row[1], row[10] = "77", "0"
    text = VALLEY["m"].replace("mpc.branch = [", f"mpc.branch = [{' '.join(row)};")
    grid = load(tmp_path, text, suffix="m")
    assert grid.branches == load(tmp_path, VALLEY["m"], suffix="m").branches
    assert noted(grid, "missing bus", "bus 77")

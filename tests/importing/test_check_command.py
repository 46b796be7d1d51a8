import math
import re

import pytest
from raw_text import VALLEY, raw

import hmmlab as hl
from hmmlab.analysis.fidelity import good_to
from hmmlab.cli import main


@pytest.fixture
def check(capsys, tmp_path):
    def run(text, *options, dyr=None, quick=True):
        if dyr:
            (tmp_path / "case.dyr").write_text(dyr)
        options += ("--dyr", str(tmp_path / "case.dyr")) * bool(dyr) + ("--quick",) * quick
        (tmp_path / "case.raw").write_text(text)
        status = main(["check", str(tmp_path / "case.raw"), *options])
        return status, *capsys.readouterr()

    return run


def test_the_report(check):
    status, out, err = check(VALLEY["raw"], "--dyr", str(hl.example("valley.dyr")))
    words = " ".join(out.split())
    assert (status, err) == (0, "")
    assert "buses 9 (13.8 to 230 kV) lines 5 transformers 4" in words
    assert "REGCA1 gets a filter" in words
    assert "load 590.0 MW" in words and "6 CITY 230 1.0037 -9.730" in words


def test_unsupported_equipment_and_the_option_that_goes_on(check):
    status, out, err = check(raw(facts="'UPFC',1,2"))
    assert (status, out) == (2, "") and "--skip-unsupported" in err
    status, out, err = check(raw(facts="'UPFC',1,2"), "--skip-unsupported")
    assert status == 0 and "1 × series FACTS device" in out


def test_a_failed_power_flow_follows_what_was_read(check):
    text = raw(bus="1,'',1,3\n2,'',1,2", generator="1\n2,'1',0,0,0,-1", load="2,'1',1,,,0,300")
    status, out, err = check(text)
    assert status == 2 and "In service" in out and "worst mismatch is at bus 2" in err
    assert check(text, "--no-limits")[0] == 0


def test_names_cannot_steer_the_terminal(check):
    out = check(raw(bus="1,'\x1b[2J',230,3\n2"))[1]
    assert "?[2J" in out and "\x1b" not in out


def test_long_tables_only_on_request(capsys):
    lengths = []
    for options in ([], ["--all"]):
        assert main(["check", "synthetic390", "--quick", *options]) == 0
        lengths.append(capsys.readouterr().out.count("\n"))
    assert lengths[0] < 40 and lengths[1] > 490


def test_it_opens_with_what_became_of_the_generators(check):
    text = raw(
        bus="1,'',230,3\n2,'',230,1",
        generator="1,'A'\n1,'B',50\n1,'C'\n1,'D'\n2,'E'\n1,'F',,,,,,,,,,,,,0",
        load="2,'A',1,,,50",
    )
    dyr = "".join(f"1 GENCLS {unit} 3 0 /\n" for unit in "ABCF")
    dyr += "1 TGOV1 B 0.05 0.5 0.1 0 2 6 0 /\n1 ESST9Z C 1 /\n1 CLODBL A 1 /"
    lines = check(text, "--skip-unsupported", dyr=dyr)[1].splitlines()
    counts = "1 as written, 2 changed as noted below, 1 assumed, 1 left out (1 more out of service)"
    assert " ".join(" ".join(lines[1:3]).split()) == f"Generators {counts}"


@pytest.mark.parametrize("damping", [10, -10])
def test_it_says_whether_a_swing_grows(check, damping):
    text = raw(
        bus="1,'',230,3\n2,'',230,2",
        generator="1,'1',0,0,99,-99,1,0,100,0,0.01\n2,'1',0,0,99,-99,1,0,100,0,0.3",
    )
    out = check(text, dyr=f"1 GENCLS 1 0 0 /\n2 GENCLS 1 4 {damping} /", quick=False)[1]
    opening = " ".join(out[: out.index("In service")].split())
    hertz = float(re.search(r"(\d\.\d+) Hz", opening)[1])
    assert hertz == pytest.approx(math.sqrt(120 * math.pi / 0.41 / 8) / 2 / math.pi, rel=0.01)
    assert "mostly in generator 2:1" in opening
    assert ("UNSTABLE" in opening, "Stability stable" in opening) == (damping < 0, damping > 0)


def test_it_says_how_far_the_circuit_holds(check, tmp_path):
    text = raw(generator="1,'1',0,0,99,-99,1,0,100,0,0.01", load="2,'1',1,,,50,10")
    out = check(text, dyr="1 GENCLS 1 0 0 /", quick=False)[1]
    hertz = float(re.search(r"within 5 % of the file's impedance up to (\d+) Hz", out)[1])
    exact = good_to(hl.load(tmp_path / "case.raw", tmp_path / "case.dyr"))
    assert 300 < 0.9 * exact < hertz <= exact

import pytest

import hmmlab as hl
from hmmlab import devices as dv
from hmmlab.grid.equipment import Bus, Generator
from hmmlab.readers.case import CaseData, GeneratorEntry
from hmmlab.readers.findings import Findings
from hmmlab.readers.psse.dynamics import equipped, fitted
from hmmlab.readers.psse.dyr import read_dyr
from hmmlab.readers.records import Place

GENROU = "GENROU 7 0.04 0.5 0.06 4.5 0.5 1.9 1.8 0.3 0.6 0.2 0.15 0.1 0.4"
SEXS = "SEXS 0.1 10 100 0.05 0 4"
HYGOV = "HYGOV 0.05 0.4 6 0 0.5 0.15 1 0 1.2 1.1 0.3 0.07"
IEEEST = "IEEEST 1 9 0 0 0 0 0 0 0.1 0.02 0.1 0.02 5 5 10 0.1 -0.1 0 0"
IEEET1 = "IEEET1 0 50 0.05 0 0 0 0.5 0.08 1 0 3 0.1 4 0.3"


def imported(*lines, impedance=0.2j, step_up=0j, output=0.5 + 0.1j):
    """A generator of 100 MVA with these records, and the notes on it."""
    case = CaseData("case.raw", 100.0, Findings())
    case.buses = {4: Bus(4), 9: Bus(9)}
    bare = Generator(4, "1", output.real, 100.0, dv.RoundRotor())
    case.generators.append(GeneratorEntry(bare, Place("case.raw", 1), impedance, step_up))
    records = read_dyr("case.dyr", "\n".join(map(record, lines)), case) if lines else {}
    [unit] = equipped(case, records)
    unit = fitted(unit, output, 1.0, case.findings.change, step_up)
    return unit, "\n".join(case.findings.notes())


def record(line):
    model, _, values = line.partition(" ")
    return f"4 '{model}' 1 {values} /"


def test_values_reach_their_parameters():
    exciter = "EXST1 0.03 0.4 -0.5 1 12 150 0.02 6 -5 0.07 0.01 0.9"
    unit, notes = imported(
        "TGOV1 0.04 0.3 1.1 0.2 2 8 0.1", exciter, GENROU, impedance=0.003 + 0.2j
    )
    assert unit.source == dv.Genrou(
        **{"td01": 7, "td02": 0.04, "tq01": 0.5, "tq02": 0.06, "h": 4.5, "d": 0.5, "xd": 1.9},
        **{"xq": 1.8, "xd1": 0.3, "xq1": 0.6, "xd2": 0.2, "xl": 0.15, "s10": 0.1, "s12": 0.4},
        **{"ra": 0.003, "t_r": 0.03},
    )
    assert unit.exciter == dv.Exst1(
        vimax=0.4, vimin=-0.5, tc=1, tb=12, ka=150, ta=0.02, kc=0.07, kf=0.01, tf=0.9
    )
    assert unit.governor == dv.Tgov1(r=0.04, t1=0.3, vmax=1.1, vmin=0.2, t2=2, t3=8, dt=0.1)
    assert not notes


@pytest.mark.parametrize(
    ("lines", "options", "kinds", "noted"),
    [
        ([], {}, "Genrou Sexs Tgov1", "typical values for GENROU, SEXS, TGOV1"),
        ([HYGOV], {}, "Genrou Sexs Hygov", "typical values for GENROU, SEXS (1): 4:1"),
        (["GENCLS 0 0"], {}, "InfiniteBus", "infinite bus"),
        (["GENCLS 3 0", SEXS], {}, "Gencls", "SEXS has nothing to act on"),
        ([GENROU, IEEEST], {}, "Genrou", "IEEEST has nothing to act on"),
        ([GENROU, HYGOV], {}, "Genrou Hygov", "TF = 0 gets 0.001 s"),
        ([GENROU, HYGOV], {"output": -0.5 + 0j}, "Genrou", "Hygov cannot reach"),
        ([GENROU, SEXS], {"output": 0.9 + 1.5j}, "Genrou Sexs", "Sexs emax = "),
        ([GENROU], {"impedance": 1j}, "Genrou", "ZX differs"),
        ([], {"step_up": 0.1j}, "Genrou Sexs Tgov1", "added to its source"),
        ([GENROU, "SEXS 0.1 10 100 1e-7 0 4"], {}, "Genrou Sexs", "TE under 0.0001 s gets that"),
        ([GENROU, IEEET1], {}, "Genrou Ieeet1", "KE = 0 gets the KE that starts"),
        ([GENROU], {"step_up": 0.1j}, "Genrou", "added to its source"),
    ],
)
def test_every_substitution_is_noted(lines, options, kinds, noted):
    unit, notes = imported(*lines, **options)
    assert [type(model).__name__ for model in unit.models.values()] == kinds.split()
    assert noted in notes


def test_zeros_in_a_dc_exciter_are_filled_in_as_in_psse():
    unit, _ = imported(GENROU, IEEET1)
    assert (unit.exciter.vrmax, unit.exciter.vrmin) == pytest.approx((0.3 * 4, -0.3 * 4))
    assert dv.Unit.started(unit.models, 1.0, 0.5).models["exciter"].vr == pytest.approx(0.12)


def test_a_gas_turbine_keeps_its_own_base():
    line = "GGOV1 1 1 .04 1 .05 -.05 10 2 0 1 1 .15 .5 1.5 .2 .1 0 0 3 2 .67 1 0 .1 -.1 0 .01 10 .1"
    for trate, rating in ((80, 0.8), (0, 1.0)):
        assert imported(GENROU, f"{line} {trate} 0 4 5 99 -99")[0].governor == dv.Ggov1(
            rating=rating
        )


def test_a_users_model_is_read_by_its_own_name():
    class Droop(dv.Governor):
        dyr = dv.Dyr("MYDROOP", "bus _ r | t")
        bus = dv.RemoteBus("where it measures")
        r = dv.Parameter(0.05, "pu", "droop")
        t = dv.Parameter(0.3, "s", "lag")

        def start(self, unit):
            pass

    for line in ("MYDROOP 9 x 0.04", "USRMDL 'MYDROOP' 5 0 2 1 0 0 9 x 0.04"):
        assert imported(GENROU, line)[0].governor == Droop(bus=9, r=0.04)


def test_only_a_typical_machine_is_rated_anew():
    assert imported(output=4 + 0j)[0].mva == pytest.approx(500)
    behind = imported(output=4 + 0j, step_up=0.02j)[0]
    assert (behind.mva, behind.source.xd2) == pytest.approx((500, 0.25 + 0.02 * 5))
    assert imported(GENROU, output=4 + 0j)[0].mva == 100


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ([GENROU.replace("0.6 0.2", "0.6 0.35")], "line 1: .*X''d.* must not exceed .*X'd"),
        ([GENROU.replace("4.5", "0")], "line 1: .* h must be above 0"),
        ([GENROU.replace("0.1 0.4", "0.4 0.1")], "line 1: .*saturation must rise"),
        ([GENROU, "SEXS 0.1 10 100 0.05 0"], "line 2: SEXS needs 6 values, but the record has 5"),
        ([GENROU, "SEXS 0.1 10 100 -1 0 4"], "line 2: .*te must be at least 0"),
        ([GENROU, SEXS, SEXS], "line 3: SEXS is a duplicate.*line 2"),
        ([GENROU, SEXS, IEEEST.replace("1 9", "7 0")], "line 3: .*mode must be one of"),
    ],
)
def test_impossible_data_are_refused_with_their_place(lines, cause):
    with pytest.raises(hl.InputError, match=f"case.dyr, {cause}"):
        imported(*lines)

"""DC lines and FACTS devices against circuits solved by hand, and a bridge's waveform."""

import numpy as np
import pytest
from raw_text import VALLEY, load, load_quietly, noted, phasors, raw
from scipy.optimize import fsolve

import hmmlab as hl

VSC = "'LINK',1,2\n4,2,1,200,1.03,1000,0.5,0,400,0,1,300,-300\n1,1,2,300,1,0,0,2500,0,900,0.5"
STATCOM = "'STATCOM',4,0,1,0,0,1.03,60"
DC_LINE = "mpc.dcline = [\n4 6 1 50 0 0 0 1.0 1.01 0 99 -5 -5 -99 99 1 0.02\n5 7 0 9 " + "0 " * 13
DC_LINE += "];\n"
BRIDGES = "{},2,25,5,0,8,230,0.9,1,1.5,0.5,0.01,{},1,0,{}"
MULTI_TERMINAL = "\n".join(
    [
        "'MESH',3,4,3,1,2,0,0",
        *map(BRIDGES.format, (1, 2, 3), (600, 480, -200), (1, 1, 1)),
        *("1,1", "2,2", "3,3", "4,0"),
        *("1,4,'1',1,5", "2,4,'1',1,10", "3,4,'1',1,20"),
    ]
)


def two_terminal(head="1,10,500,480,0,0", ratio=0.9):
    return f"'POLE',{head}\n" + "\n".join(f"{bus},2,25,5,0,8,230,{ratio},1" for bus in (1, 2))


def islands(version=33, **sections):
    """Three swing buses, and a fourth bus behind a line."""
    buses = "1,'',230,3\n2,'',230,3\n3,'',230,3\n4,'',230,1"
    return raw(version, bus=buses, generator="1\n2\n3", branch="3,4,'1',0,0.1", **sections)


def drawn(grid):
    return {load.bus: load.power * grid.base_mva for load in grid.loads}


@pytest.mark.parametrize(
    ("head", "sent", "received"),
    [
        ("1,10,490,480,0,0", 490, 480),  # 1 kA in each
        ("1,10,-480,480,0,0", 490, 480),
        ("2,10,1000,480,0,0", 490, 480),
        ("1,10,480,480,0,10", 480, 470),
        ("1,10,-475,480,0,5", 485, 475),
    ],
)
def test_the_power_of_a_two_terminal_line(tmp_path, head, sent, received):
    grid = load(tmp_path, islands(dc=two_terminal(head)))
    assert [power.real for power in drawn(grid).values()] == pytest.approx([sent, -received])
    assert noted(grid, "no dynamics", f"POLE at bus 2 ({received}.0 MW")


def test_a_bridge_draws_the_reactive_power_of_its_current_waveform(tmp_path):
    line_peak, reactance = np.sqrt(2) * 230 * 0.9, 8.0
    angle = np.linspace(0, 2 * np.pi, 200_000, endpoint=False)

    def power(delay):
        def taken_over(start):  # by a valve whose voltage passes the last one's at `start`
            since = np.clip(angle - start, delay, np.pi)
            return np.minimum(line_peak / 2 / reactance * (np.cos(delay) - np.cos(since)), 1.0)

        current = taken_over(0.0) - taken_over(2 * np.pi / 3)
        phasor = 4 * np.mean(current * np.exp(-1j * (angle - np.pi / 3)))  # both half waves
        return 2 * 1.5 * line_peak / np.sqrt(3) * phasor.conjugate()

    found = drawn(load(tmp_path, islands(dc=two_terminal("2,10,1000,480"))))
    for bus, guess, active in ((1, 0.4, 490), (2, 2.5, -480)):
        [delay] = fsolve(lambda d, active=active: power(d[0]).real - active, guess, epsfcn=1e-8)
        assert found[bus] == pytest.approx(power(delay), rel=1e-4)


def test_a_tap_that_cannot_give_the_voltage_is_noted(tmp_path):
    grid = load(tmp_path, islands(dc=two_terminal(ratio=0.5)))
    assert drawn(grid)[1].real == pytest.approx(500) and noted(grid, "least angle")


def test_a_multi_terminal_line(tmp_path):
    def balance(unknown):
        centre, first, third = unknown
        return [
            (centre + 5 * first) * first - 600,
            (centre - 20 * third) * third - 200,
            centre - 10 * (first - third) - 480,
        ]

    _, first, third = fsolve(balance, [480, 1, 0.4])
    powers = [
        power.real for power in drawn(load(tmp_path, islands(multi_dc=MULTI_TERMINAL))).values()
    ]
    assert powers == pytest.approx([600, -480 * (first - third), -200])


def test_a_negative_pole_with_a_grounded_return(tmp_path):
    lines = ["'POLE',2,3,1,2,2", BRIDGES.format(1, 1000, -1), BRIDGES.format(2, 480, -1)]
    text = "\n".join([*lines, "1,1,,,,3", "2,2", "3,0,,,,0,2", "1,2,'1',1,8"])
    same = drawn(load(tmp_path, islands(dc=two_terminal("2,10,1000,480"))))
    assert drawn(load(tmp_path, islands(multi_dc=text))) == pytest.approx(same)


def test_a_vsc_line(tmp_path):
    grid = load(tmp_path, islands(vsc=VSC))
    [current] = fsolve(lambda i: (300 - 2 * i) * i - 200 - 1 - 0.5 * i, 1)
    assert drawn(grid)[1] == pytest.approx(300 * current + 2.5)
    assert drawn(grid)[4].real == -200 and abs(phasors(grid)[4]) == pytest.approx(1.03)
    fixed = load(tmp_path, islands(vsc=VSC.replace("2,1,200,1.03", "2,2,200,0.8")))
    assert drawn(fixed)[4] == pytest.approx(-200 - 150j)


def vsc(tmp_path, feeding, holding="1,1,2,300,1"):
    """A lossless line that feeds bus 4. Each end ends with SMAX, IMAX, PWF, MAXQ and MINQ."""
    return load(tmp_path, islands(vsc=f"'LINK',1,0\n4,2,{feeding}\n{holding}"))


@pytest.mark.parametrize(
    ("feeding", "fed"),
    [
        ("2,80,0.8,0,0,0,0,0,1,10,-10", 80 + 60j),  # a power factor knows no MAXQ
        ("1,80,1.2,0,0,0,100,0,1", 80 + 60j),
        ("1,80,0.8,0,0,0,100,0,1", 80 - 60j),
        ("1,80,1.2,0,0,0,100,0,1,30", 80 + 30j),
        ("1,80,1.2,0,0,0,50,0,1", 50),
        ("1,90,1.2,0,0,0,100,0,0,60", 80 + 60j),
        ("2,160,0.8,0,0,0,100,0,0.5", 80 + 60j),
        ("2,80,0.8,0,0,0,75,0,0", 45 + 60j),
        ("2,80,0.8,0,0,0,50,0,0", 50j),
        ("2,60,0.6,0,0,0,75,0,1", 60 + 45j),
    ],
)
def test_a_vsc_keeps_to_its_rating_by_its_weights(tmp_path, feeding, fed):
    assert drawn(vsc(tmp_path, feeding)).get(4) == pytest.approx(-fed, abs=1e-6)
    assert drawn(vsc(tmp_path, feeding)).get(1, 0) == pytest.approx(fed.real, abs=1e-6)


def test_a_vsc_keeps_to_its_current_at_the_solved_voltage(tmp_path):
    grid = vsc(tmp_path, "1,80,1.2,0,0,0,0,250")
    amperes = abs(drawn(grid)[4]) / (np.sqrt(3) * 230 * abs(phasors(grid)[4])) * 1000
    assert amperes == pytest.approx(250) and drawn(grid)[4].real == -80
    assert noted(grid, "held to their ratings", "bus 4")


def test_the_rating_of_the_end_that_holds_the_dc_voltage_limits_the_line(tmp_path):
    grid = vsc(tmp_path, "2,80,0.8", "1,1,2,300,1,0,0,0,40")
    assert drawn(grid) == pytest.approx({1: 40, 4: -40 - 30j})


def test_converters_share_a_remote_bus_by_rmpct(tmp_path):
    facts = "\n".join(
        f"'S',{bus},0,1,0,0,1.02,999,,,,,,,{pct},,,,,2" for bus, pct in ((3, 75), (4, 25))
    )
    buses, lines = "1,'',230,3\n2\n3\n4", "1,2,'1',0,0.1\n2,3,'1',0,0.1\n2,4,'1',0,0.1"
    grid = load(tmp_path, raw(bus=buses, branch=lines, facts=facts))
    assert phasors(grid)[2] == pytest.approx(1.02)
    assert drawn(grid)[3] == pytest.approx(3 * drawn(grid)[4])


def test_a_line_below_its_mode_switch_voltage_holds_its_current(tmp_path):
    grid = load(tmp_path, islands(dc=two_terminal("1,10,480,480,490,0,0.1")))
    assert [power.real for power in drawn(grid).values()] == pytest.approx([490, -480])
    assert noted(grid, "VCMOD") and noted(grid, "(DELTI) is passed over")


@pytest.mark.parametrize(("size", "mvar"), [(60, 1.03 * 30), (20, 20 * 1.02)])
def test_a_statcom_holds_its_voltage_within_its_size(tmp_path, size, mvar):
    grid = load(tmp_path, islands(facts=STATCOM.replace("60", str(size))))
    assert drawn(grid) == pytest.approx({4: -1j * mvar}) and len(grid.generators) == 3


def test_a_generator_beside_a_statcom_keeps_its_stored_output(tmp_path):
    text = islands(facts=STATCOM).replace("4,'',230,1", "4,'',230,2")
    grid = load(tmp_path, text.replace("\n3\n", "\n3\n4,'1',0,10,99,-99,1.03\n"))
    assert drawn(grid)[4] == pytest.approx(-20.9j, abs=1e-4)


def test_matpowers_dc_line(tmp_path):
    plain, grid = (load(tmp_path, VALLEY["m"] + more, suffix="m") for more in ("", DC_LINE))
    added = {bus: power - drawn(plain).get(bus, 0) for bus, power in drawn(grid).items()}
    assert added[4] == pytest.approx(50 + 5j) and added[6].real == pytest.approx(-48)
    assert abs(phasors(grid)[6]) == pytest.approx(1.01) and noted(grid, "out of service", "5-7")


@pytest.mark.parametrize(
    ("section", "text", "cause"),
    [
        ("dc", two_terminal("1,10,-9000,480,0,10"), "cannot carry 9000 MW"),
        ("dc", two_terminal("1,10,500"), "VSCHD is missing"),
        ("vsc", VSC.replace("4,2,1", "4,1,1"), "one converter must hold"),
        ("multi_dc", MULTI_TERMINAL.replace("3,4,'1'", "3,9,'1'"), "DC bus 9"),
        ("multi_dc", MULTI_TERMINAL.replace("3,4,'1'", "2,4,'1'"), "no steady state"),
    ],
)
def test_unusable_lines_are_refused_or_left_out_whole(tmp_path, section, text, cause):
    with pytest.raises(hl.InputError, match=rf"case\.raw, line \d+: .*{cause}"):
        load(tmp_path, islands(**{section: text}))
    assert not load(tmp_path, islands(**{section: text}), skip_unsupported=True).loads


def test_the_dc_line_of_the_300_bus_grid_balances_the_stored_voltages(shared):
    grid = load_quietly(shared / "cases/ieee300-dc/IEEE300Bus.raw")
    stored = {b.number: b.voltage * np.exp(1j * np.radians(b.angle)) for b in grid.buses}
    balance = sum(load.demand(abs(stored[120])) for load in grid.loads if load.bus == 120)
    balance += grid.buses[grid.bus_index(120)].shunt.conjugate() * abs(stored[120]) ** 2
    for b in grid.branches:
        ends = [b.from_bus, b.to_bus]
        if 120 in ends:
            balance += stored[120] * b.currents(*map(stored.get, ends))[ends.index(120)].conjugate()
    assert abs(balance) * grid.base_mva < 0.05

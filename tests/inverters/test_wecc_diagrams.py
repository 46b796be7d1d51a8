"""Each WECC model against its block diagram: transfer functions, limits and logic."""

import itertools

import numpy as np
import pytest
from plant_bench import OMEGA0, Bench, P, Q, S, V
from pytest import approx

import hmmlab as hl
from hmmlab import devices as dv

FREE = dv.Regca1(lvplsw=0, rrpwr=99)
ELECTRICAL = pytest.mark.parametrize("kind", [dv.Reeca1, dv.Reecb1, dv.Reecc1])
DIPS = {"vdip": 0.9, "vup": 1.1}
T_M = 0.002


def lag(t):
    return 1 / (1 + S * t)


def close(values):
    return approx(values, rel=1e-5, abs=1e-7)


def at_voltage(v):
    """Both the measured and the electrical control's filtered voltage."""
    return {"v_squared": v * v, "electrical__v": v}


@ELECTRICAL
def test_every_choice_of_flags_starts_at_rest(kind):
    names = ["pfflag", "vflag", "qflag", "pqflag"]
    for number, flags in enumerate(itertools.product((0, 1), repeat=4)):
        electrical = kind(**dict(zip(names, flags, strict=True)), kqv=2, vref0=1.1, kvp=1, **DIPS)
        plant = dv.Repca1(vcflag=number % 2, refflag=number % 3 > 0, fflag=number % 5 > 1, qmax=2)
        source = dv.Regca1(rt=0.004, xt=0.1, lvpnt1=1.1, volim=1.0)
        turbine = dv.Wtdta1(htfrac=0.8, freq1=2), dv.Wttqa1(), dv.Wtara1(theta0=5), dv.Wtpta1()
        bench = Bench(source, electrical, plant, *turbine[: number % 5])
        assert abs(bench.all_rates(bench.rates)).max() < 1e-8


def test_regca1_lags_and_ramps():
    bench = Bench(dv.Regca1(tg=0.03, rrpwr=5, iqrmax=4, iqrmin=-3))
    assert bench.response("ip", "p_ref") == close(lag(0.03))
    assert bench.response("ir", "q_ref") == close(lag(0.03))
    assert bench.rate("ip", p_ref=1.2) == 5
    assert bench.rate("ip", p_ref=0) == approx(-P / V / 0.03)
    assert bench.rate("ip", ip=-0.1, p_ref=-1) == -5
    assert bench.rate("ir", q_ref=1) == 4
    assert bench.rate("ir", q_ref=-1) == approx((-1 - Q / V) / 0.03)
    absorbing = Bench(dv.Regca1(iqrmax=4, iqrmin=-3), q=-Q)
    assert absorbing.rate("ir", q_ref=-1) == -3
    assert absorbing.rate("ir", q_ref=1) > 50


def test_regca1_at_low_and_high_voltage():
    bench = Bench(dv.Regca1(e_max=9, iolim=-0.1))
    for v, share in ((0.3, 0), (0.5, 0.25), (0.85, 1)):
        assert bench.orders(v_logic=v) == close((share * P / V, Q / V))
    assert bench.orders(v_logic=1.4)[1] == approx(Q / V - 0.7 * 0.2)
    assert bench.orders(v_logic=2)[1] == approx(-0.1)
    for v, most in ((0.3, 0), (0.65, 0.61), (0.9, 1.22)):
        assert bench.rate("ip", v_lvpl=v, ip=most, p_ref=2) == approx(0, abs=1e-9)
    assert bench.rate("ip", v_lvpl=0.95, ip=1.5, p_ref=2) == 10
    assert bench.response("v_lvpl", "v_squared") == close(lag(0.02) / (2 * V))
    assert bench.response("v_logic", "v_squared") == close(lag(0.01) / (2 * V))
    unfiltered = Bench(dv.Regca1(tfltr=0))
    assert unfiltered.rate("ip", v_squared=0.65**2, ip=0.61, p_ref=2) == approx(0, abs=1e-6)


@ELECTRICAL
@pytest.mark.parametrize("t", [0, 0.03])
def test_the_electrical_transfer_functions(kind, t):
    def to_current(of, to, **values):
        model = kind(trv=t, tp=t, tiq=0.04, tpord=0.05, kqp=0.3, kqi=0.2, kvp=2, kvi=30, **values)
        return Bench(FREE, model).response(of, to) / lag(0.02)

    outer, inner = 0.3 + 0.2 / S, 2 + 30 / S
    trv = lag(t) / lag(0.002) if t else 1  # v_squared is already behind t_m
    assert to_current("ip", "electrical.p_ref") == close(lag(0.05) / V)
    assert to_current("ip", "v_squared") == close(-P / V**2 * trv / (2 * V))
    assert to_current("ir", "electrical.q_ref") == close(lag(0.04) / V)
    assert to_current("ir", "i_d", pfflag=1) == close(Q / P * lag(t) * lag(0.04))
    assert to_current("ir", "electrical.q_ref", qflag=1) == close(outer * inner)
    assert to_current("ir", "i_q", qflag=1) == close(V * outer * inner)
    for order in ("electrical.q_ref", "electrical.v_ref"):
        assert to_current("ir", order, qflag=1, vflag=0) == close(inner)
    assert to_current("ir", "v_squared", qflag=1, vflag=0) == close(-inner * trv / (2 * V))


@ELECTRICAL
def test_the_limits_of_the_power_order(kind):
    bench, order = Bench(FREE, kind(dpmax=2, dpmin=-3, pmax=0.9, pmin=0.1)), "electrical.p_order"
    assert [bench.rate(order, electrical__p_ref=p) for p in (2, -2)] == [2, -3]
    assert bench.rate(order, electrical__p_ref=2, electrical__p_order=0.9) == 0
    assert bench.rate(order, electrical__p_ref=-2, electrical__p_order=0.1) == 0


@ELECTRICAL
def test_the_limits_of_the_reactive_loops(kind):
    bench = Bench(FREE, kind(qflag=1, kqi=0.5, kvi=1, kvp=1, qmax=0.3, qmin=-0.1))
    assert bench.rate("electrical.x_q", electrical__q_ref=1) == approx(0.5 * (0.3 - Q))
    assert bench.rate("electrical.x_q", electrical__q_ref=-1) == approx(0.5 * (-0.1 - Q))
    for sign, v_limit in ((1, 1.1), (-1, 0.9)):
        full = {"electrical__q_ref": sign, "electrical__x_q": v_limit}
        assert bench.rate("electrical.x_q", **full) == 0
        assert bench.rate("electrical.x_v", **full) == approx(v_limit - V)
        assert bench.rate("electrical.x_v", **full, electrical__x_v=1.3 * sign) == 0
        assert bench.rate("electrical.x_q", **full | {"electrical__q_ref": -sign}) * sign < 0
    direct = Bench(FREE, kind(qflag=1, vflag=0, kvi=1))
    assert direct.rate("electrical.x_v", electrical__q_ref=2) == approx(1.1 - V)


@ELECTRICAL
def test_a_dip_freezes_the_states_and_injects_current(kind):
    values = {"kqv": 2, "iqh1": 0.6, "iql1": -0.3, "imax": 3, **DIPS}
    bench, loops = Bench(FREE, kind(**values)), Bench(FREE, kind(qflag=1, **values))
    for v, injected in ((0.8, 2 * (V - 0.85)), (0.4, 0.6), (1.15, 2 * (V - 1.1)), (1.3, -0.3)):
        moved = at_voltage(v) | {"electrical__p_ref": 0, "electrical__q_ref": 0}
        assert bench.commands(**moved) == close((P / v, Q / V + injected))
        assert not bench.all_rates(["electrical.iq", "electrical.p_order"], **moved).any()
        assert not loops.all_rates(["electrical.x_q", "electrical.x_v"], **moved).any()
    outside_a_dip = 0 if kind is dv.Reeca1 else 2 * (V - 0.97)
    assert bench.commands(**at_voltage(0.92))[1] == approx(Q / V + outside_a_dip)
    assert bench.commands(**at_voltage(1.0))[1] == approx(Q / V)


@ELECTRICAL
def test_priority(kind):
    wanted = {"electrical__p_order": 0.96 * V, "electrical__iq": -0.8}
    assert Bench(FREE, kind(imax=1)).commands(**wanted) == approx((0.6, -0.8), abs=1e-4)
    assert Bench(FREE, kind(imax=1, pqflag=1)).commands(**wanted) == approx((0.96, -0.28), abs=1e-4)
    assert Bench(FREE, kind(imax=1)).commands(electrical__iq=2) == approx((0, 1), abs=0.004)
    least = Bench(FREE, kind(imax=1, pmin=-2, pqflag=1)).commands(electrical__p_order=-2)[0]
    assert least == approx(-1 if kind is dv.Reecc1 else 0)


@pytest.mark.parametrize("kind", [dv.Reeca1, dv.Reecc1])
def test_the_voltage_dependent_limits(kind):
    tables = {"vq1": 0.2, "iq1": 0.3, "vq2": 0.6, "iq2": 0.7}
    tables |= {"vp2": 0.5, "ip2": 0.2, "vp3": 0.9, "ip3": 1, "vp4": 0.9, "ip4": 1.1}
    bench = Bench(FREE, kind(imax=2, **tables))
    for v, most in ((0.1, (0.04, 0.3)), (0.4, (0.16, 0.5)), (0.7, (0.6, 0.7)), (1, (1.1, 0.7))):
        assert bench.commands(**at_voltage(v), electrical__iq=3, electrical__p_order=3) == close(
            most
        )
    with pytest.raises(hl.InputError, match=r"vq1 = 0.7.*must not exceed vq2"):
        kind(**tables | {"vq1": 0.7})
    with pytest.raises(hl.InputError, match="beyond ip1"):
        Bench(FREE, kind(vp1=0.5, ip1=0.5))


def test_reeca1_after_a_dip():
    held = Bench(FREE, dv.Reeca1(thld=0.2, iqfrz=0.15, kqv=2, **DIPS))
    assert held.rate("electrical.after_dip", **at_voltage(0.5)) > 500
    assert held.rate("electrical.after_dip", electrical__after_dip=1) == approx(-1 / 0.2)
    assert held.commands(electrical__after_dip=0.37)[1] == approx(Q / V + 0.15)
    assert held.commands(electrical__after_dip=0.36)[1] == approx(Q / V)
    going_on = Bench(FREE, dv.Reeca1(thld=-0.2, iqfrz=0.15, kqv=2, **DIPS))
    late = going_on.commands(**at_voltage(0.92), electrical__after_dip=0.5)
    assert late[1] == approx(Q / V + 2 * (V - 0.97))

    limit = Bench(FREE, dv.Reeca1(thld2=0.5, imax=1, **DIPS))
    faulted = at_voltage(0.5) | {"electrical__iq": 0.8, "electrical__ip_held": 0.6}
    assert limit.rate("electrical.ip_held", **faulted) == approx(0, abs=0.02)
    after = {"electrical__ip_held": 0.6, "electrical__after_dip2": 0.37}
    assert (limit.commands(**after)[0], limit.rate("electrical.ip_held", **after)) == close(
        (0.6, 0)
    )
    assert limit.commands(**after | {"electrical__after_dip2": 0.36})[0] == approx(P / V)


def test_reeca1_with_a_speed_and_a_bias():
    bench = Bench(FREE, dv.Reeca1(pflag=1, tpord=0.05), dv.Wtdta1())
    assert bench.response("electrical.p_order", "drivetrain.generator") == close(P * lag(0.05))
    biased = Bench(FREE, dv.Reeca1(qflag=1, vflag=0, vbias=1), dv.Repca1())
    assert biased.rest["plant.x_q"] == approx(V - 1)


def test_reecc1_stops_when_empty_or_full():
    bench = Bench(FREE, dv.Reecc1(t_charge=100), p=0)
    assert bench.rate("electrical.drawn", i_d=0.5) == approx(0.5 * V)
    for drawn, order, allowed in ((29, 1, 1), (31, 1, 0), (31, -1, -1), (-31, -1, 0), (-31, 1, 1)):
        commands = bench.commands(electrical__drawn=drawn, electrical__p_order=order * V)
        assert commands[0] == approx(allowed)


@pytest.mark.parametrize("t", [0, 0.04])
def test_repca1_transfer_functions(t):
    def bench(**values):
        times = dict.fromkeys(["tfltr", "tfv", "tp", "tg"], t)
        plant = dv.Repca1(kp=2, ki=3, tft=t / 4, kpg=0.4, kig=0.7, kc=0.05, **times, **values)
        return Bench(FREE, dv.Reecb1(), plant)

    reactive = (2 + 3 / S) * (1 + S * t / 4) * lag(t) * lag(0.02) / V
    active, measured = (0.4 + 0.7 / S) * lag(t) * lag(0.02), lag(max(t, T_M))
    turn = np.array([[2j], [-2j]])  # the d axis sees the mean of the notch and its conjugate
    notch = (S / OMEGA0 / turn + 1) / (S / OMEGA0 / (1 + turn) + 1)
    sensed = lag(T_M) * notch.mean(axis=0)
    iq, order = "electrical.iq", "electrical.p_order"
    assert bench().response(iq, "plant.v_ref") == close(reactive)
    assert bench().response(iq, "@alpha") == close(-reactive * measured * (sensed + 0.05 * Q / V))
    assert bench(refflag=0).response(iq, "plant.q_ref") == close(reactive)
    assert bench(refflag=0).response(iq, "i_q") == close(V * reactive * measured)
    behind = V - complex(0.01, 0.1) * complex(P, -Q) / V
    slope = (complex(0.1, -0.01) * behind.conjugate()).real / abs(behind)
    compensated = bench(vcflag=1, rc=0.01, xc=0.1).response(iq, "i_q")
    assert compensated == close(-slope * reactive * measured * lag(T_M))
    assert bench().response(order, "plant.p_ref") == close(lag(0.02))
    assert bench(fflag=1).response(order, "plant.p_ref") == close(active)
    assert bench(fflag=1).response(order, "i_d") == close(-V * active * measured)
    assert bench(fflag=1, fdbd1=0, fdbd2=0, dup=20).response(order, "w") == close(-20 * active)


def test_repca1_bands_and_limits():
    values = {"ki": 1, "kig": 1, "dbd1": -0.01, "dbd2": 0.02, "emin": -0.05, "fflag": 1}
    values |= {"fdbd1": -0.001, "fdbd2": 0.002, "ddn": 20, "dup": 10, "femax": 0.2, "femin": -0.3}
    bench = Bench(FREE, dv.Reecb1(), dv.Repca1(**values))
    v_ref = bench.rest["plant.v_ref"]
    for error, passed in ((0.015, 0), (0.05, 0.03), (-0.03, -0.02), (0.3, 0.1), (-0.3, -0.05)):
        assert bench.rate("plant.x_q", plant__v_ref=v_ref + error) == close(passed)
    for w, passed in ((-0.0015, 0), (-0.012, 0.1), (0.006, -0.1), (-0.1, 0.2), (0.1, -0.3)):
        assert bench.rate("plant.x_p", w=w) == close(passed)
    assert bench.rate("plant.x_q", plant__v_ref=2, plant__v_squared=0.69**2) == 0
    for v_ref, limit in ((2, 0.44), (0, -0.44)):
        full = {"plant__v_ref": v_ref, "plant__x_q": limit, "plant__q_order": limit}
        assert not bench.all_rates(["plant.x_q", "plant.q_order"], **full).any()
    for w, limit in ((-0.1, 1), (0.1, 0)):
        full = {"w": w, "plant__x_p": limit, "plant__p_order": limit}
        assert not bench.all_rates(["plant.x_p", "plant.p_order"], **full).any()


def test_wtdta1_as_one_mass_and_as_two():
    one = Bench(FREE, dv.Wtdta1(h=4, damp=0.5))
    assert one.response("drivetrain.generator", "i_d") == close(-V / (8 * S + 0.5))
    two = Bench(FREE, dv.Wtdta1(h=5, htfrac=0.8, freq1=1.5, dshaft=1.2, damp=0.5))
    shaft = 2 * 4 * 1 / 5 * (3 * np.pi) ** 2 / S + 1.2
    turbine, generator = 8 * S + P + shaft, 2 * S - P + 0.5 + shaft
    speed = -V / (generator - shaft**2 / turbine)
    assert two.response("drivetrain.generator", "i_d") == close(speed)
    assert two.response("drivetrain.turbine", "i_d") == close(speed * shaft / turbine)
    idle = Bench(FREE, dv.Wtdta1(htfrac=0.8, freq1=1.5), p=0)
    names = [name for name in idle.rates if "drivetrain" in name]
    assert np.linalg.eigvals(idle.slopes(names, names)).imag.max() == approx(2 * np.pi * 1.5)


def test_the_pitch_and_the_aerodynamics():
    pitch = dv.Wtpta1(kcc=0.5)
    bench = Bench(FREE, dv.Reeca1(), dv.Wtdta1(h=5), dv.Wtara1(theta0=6), pitch.replace(tetamin=-1))
    speed, by_speed = "drivetrain.generator", (150 + 25 / S) * lag(0.3)
    assert bench.response("pitch.pitch", speed) == close(by_speed)
    by_order = bench.response("pitch.pitch", "electrical.p_order", held=[speed])
    assert by_order == close(0.5 * by_speed + (3 + 30 / S) * lag(0.3))
    assert bench.rate(speed, pitch__pitch=10) == approx(-0.007 * 10 * 4 / 10)
    for w, rate, limit in ((1.5, 10, 27), (0.5, -10, -1)):
        assert bench.rate("pitch.pitch", drivetrain__generator=w) == rate
        full = {"pitch__pitch": limit, "pitch__x_w": limit, "pitch__x_c": limit}
        full |= {"drivetrain__generator": w, "electrical__p_order": w}
        assert not bench.all_rates(["pitch.pitch", "pitch.x_w", "pitch.x_c"], **full).any()


@pytest.mark.parametrize("t", [0, 0.06])
def test_the_torque_control(t):
    def bench(**values):
        torque = dv.Wttqa1(tp=t, twref=100 * t, **values)
        return Bench(FREE, dv.Reeca1(**DIPS), dv.Wtdta1(), torque)

    w, order, speed = 0.93, "electrical.p_order", "drivetrain.generator"
    gain, measured = (3 + 0.6 / S) * lag(0.02), V * lag(max(t, T_M))
    assert bench().rest[speed] == approx(w)
    assert bench(rating=2).rest[speed] == approx(0.685)
    assert bench().response(order, speed) == close(w * gain + P / w * lag(0.02))
    by_power = bench().response(order, "i_d", held=[speed])
    assert by_power == close(-w * gain * 0.7 * lag(100 * t) * measured)
    assert bench(tflag=1).response(order, "i_d", held=[speed]) == close(-gain * measured)
    assert bench(tflag=1).response(order, "electrical.p_ref", held=[speed]) == close(gain)
    for moved, limit in ((1.1, 1.2), (0.7, 0)):
        full = {"drivetrain__generator": moved, "torque__x_t": limit}
        assert bench().rate("torque.x_t", **full) == 0
        assert bench().rate(order, **full) == approx((limit * moved - P) / 0.02)
    assert bench().rate("torque.x_t", drivetrain__generator=0.95, v_squared=0.25) == 0

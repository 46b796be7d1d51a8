"""An inverter's whole control as a DLL and as an FMU, on the ready power stage."""

import re
import zipfile
from pathlib import Path

import numpy as np
import plant_circuit
import pytest

import hmmlab as hl
from hmmlab import devices as dv

pytestmark = pytest.mark.filterwarnings("ignore:the stability monitor")
RECORD = ["bus_voltage", "generator_current", "frequency"]
LCL = {"xf": 0.1, "xg": 0.05, "rg": 0.002, "bc": 0.03, "rc": 0.5}
SIGNALS = ["va", "vb", "vc", "ia", "ib", "ic", "p_ref", "q_ref", "ea", "eb", "ec", "frequency"]


def plant_of(own):
    class Plant(dv.PowerStage):
        box = own
        p_ref = dv.Setpoint("pu", "active power reference")
        q_ref = dv.Setpoint("pu", "reactive power reference")

        def start_control(self, unit, measured, bridge):
            self.p_ref, self.q_ref = measured.p, measured.q
            self.box = (
                {"e": bridge}
                if "e" in own.outputs
                else dict(zip(SIGNALS[8:], bridge, strict=False))
            )

        def control(self, unit, measured):
            if "e" in own.outputs:
                out = self.box(v=measured.v, i=measured.i, p_ref=self.p_ref, q_ref=self.q_ref)
                unit.report(frequency=out["frequency"])
                return out["e"]
            given = *measured.v, *measured.i, self.p_ref, self.q_ref
            out = self.box(**dict(zip(SIGNALS, given, strict=False)))
            return out["ea"], out["eb"], out["ec"]

    return Plant


def solved(plant):
    return plant_circuit.solution(
        plant, lambda v, i, *_: [*v, *i, 0.8, 0.1], lambda e: ([*e, 0], 1)
    )


@pytest.fixture(scope="module")
def library(build):
    return build(hl.example("inverter.c"), "-DPERIOD=5e-5")


@pytest.fixture(scope="module", params=[{}, LCL], ids=["L", "LCL"])
def case(request, library):
    plant = plant_of(dv.BlackBox(library, kp_i=0.5))(**request.param)
    return plant_circuit.study(plant), solved(plant)


@pytest.mark.parametrize("method", ["auto", "rk4", "nodal"])
def test_a_dll_follows_the_separate_solution_through_a_fault(case, method):
    study, solution = case
    result = hl.simulate(study, method, record=RECORD)
    assert max(plant_circuit.errors(result, solution)) < 0.01
    assert np.ptp(solution[1]) > 0.3


def test_what_is_left_is_the_parasitic_capacitance(case):
    study, solution = case
    finer = hl.Scenario(study.grid.with_bandwidth(5e4), study.events, study.duration)
    assert max(plant_circuit.errors(hl.simulate(finer, record=RECORD), solution)) < 2e-3


def test_epris_inverter_follows_the_separate_solution_after_a_run_in(public):
    kv, ka = 0.65 * (2 / 3) ** 0.5, 100 / 0.65 * (2 / 3) ** 0.5

    class Epri(dv.PowerStage):
        box = dv.BlackBox(public("GFM_GFL_IBR"), Sbase=100, run_in=0.5)
        p_ref, q_ref = dv.Setpoint("pu", "active power"), dv.Setpoint("pu", "reactive power")

        def start_control(self, unit, measured, bridge):
            self.p_ref, self.q_ref = measured.p / 100, measured.q / 100
            self.box = {"Pout": measured.p, "Qout": measured.q}

        def control(self, unit, measured):
            given = (
                *measured.v,
                *measured.i,
                *measured.i_bridge,
                100 * self.p_ref,
                100 * self.q_ref,
                1,
            )
            out = self.box(**dict(zip(self.box.inputs, given, strict=True)))
            return out["Ea"], out["Eb"], out["Ec"]

    filter_ = {"rf": 0, "xf": 0.075, "xg": 0.075, "bc": 0.01666, "gc": 1 / 9.4868}
    plant = Epri(**filter_, base_kv=0.65, base_mva=100)
    solution = plant_circuit.solution(
        plant,
        lambda v, i, _, bridge: [*kv * v, *ka * i, *ka * bridge, 80, 10, 1],
        lambda _: ([0] * 10 + [80, 10], kv),
        run_in=0.5,
    )
    result = hl.simulate(plant_circuit.study(plant), record=RECORD)
    assert max(plant_circuit.errors(result, solution)) < 0.01
    assert solution[1][0] == pytest.approx(abs(plant_circuit.POWER), abs=0.02)
    zoomed = hl.zoom(result, 0.1, 0.12, sample=1e-3)
    assert abs(zoomed.bus_voltage - result.bus_voltage).max() < 1e-4


@pytest.fixture(scope="module")
def fmu(build, library, tmp_path_factory):
    fmpy = pytest.importorskip("fmpy", reason="an FMU needs the extra `fmi`")
    source, folder = Path(__file__).with_name("as_fmu.c"), tmp_path_factory.mktemp("fmu")

    def packed(version, saves=True, platform=None):
        slave = getattr(pytest.importorskip(f"fmpy.fmi{version}"), f"FMU{version}Slave")
        names = (name for name in dir(slave) if re.match(r"fmi\d", name))
        stubs = folder / f"stubs{version}.c"
        stubs.write_text("".join(f"__attribute__((weak)) int {n}() {{return 0;}}\n" for n in names))
        binary = build(source, f"-DFMI={version}", "-DPERIOD=5e-5", stubs)
        listed = [(name, "input" if at < 8 else "output", 0) for at, name in enumerate(SIGNALS)]
        listed += [(n, "parameter", x) for n, x in dv.BlackBox(library).parameters.items()]
        variables = ""
        for at, (name, causality, start) in enumerate(listed):
            common = f'name="{name}" valueReference="{at}" causality="{causality}" initial="exact"'
            value = f'start="{start}" min="-10" max="200"'
            two = f"<ScalarVariable {common}><Real {value}/></ScalarVariable>"
            variables += two if version == 2 else f"<Float64 {common} {value}/>"
        state, token = ("FMUstate", "guid") if version == 2 else ("FMUState", "instantiationToken")
        can = f'canGetAndSet{state}="true" canSerialize{state}="true"' * saves
        path = folder / f"control{version}{saves}{platform}.fmu"
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr(
                "modelDescription.xml",
                f'<fmiModelDescription fmiVersion="{version}.0" modelName="control" {token}="1">'
                f'<CoSimulation modelIdentifier="control" {can}/>'
                '<DefaultExperiment stepSize="5e-5"/>'
                f"<ModelVariables>{variables}</ModelVariables><ModelStructure/>"
                "</fmiModelDescription>",
            )
            here = fmpy.platform if version == 2 else fmpy.platform_tuple
            name = "control.dll" if platform else f"control{fmpy.sharedLibraryExtension}"
            archive.write(binary, f"binaries/{platform or here}/{name}")
        return path

    return packed


@pytest.mark.parametrize("version", [2, 3])
def test_an_fmu_follows_the_separate_solution_and_resumes(library, fmu, version):
    as_dll = plant_of(dv.BlackBox(library, kp_i=0.5))()
    plant = plant_of(dv.BlackBox(fmu(version), kp_i=0.5))()
    first = hl.simulate(plant_circuit.study(plant, 0.1), record=RECORD)
    assert max(plant_circuit.errors(hl.resume(first, [], 0.14), solved(as_dll))) < 0.01


@pytest.mark.parametrize("version", [2, 3])
def test_an_fmus_own_error_comes_with_its_log_and_the_result_so_far(fmu, version):
    grid = plant_circuit.study(plant_of(dv.BlackBox(fmu(version)))()).grid
    study = hl.Scenario(grid, [hl.SetpointStep("1:2", "p_ref", 2, at=0.01)], 0.02)
    with pytest.raises(
        hl.SimulationError, match=r"\.fmu of 1:2.* 0.01 s.*beyond the rating"
    ) as caught:
        hl.simulate(study)
    assert caught.value.result.sizes["time"] == 10


def test_an_fmu_that_cannot_serve_says_why(fmu):
    with pytest.raises(hl.InputError, match="built for win32"):
        dv.BlackBox(fmu(2, platform="win32"))
    with pytest.raises(hl.InputError, match="kp_i must be at most 200"):
        dv.BlackBox(fmu(3), kp_i=300)
    result = hl.simulate(plant_circuit.study(plant_of(dv.BlackBox(fmu(2, saves=False)))(), 0.03))
    with pytest.raises(hl.InputError, match="does not offer to save its state"):
        hl.resume(result, [], 0.04)


def test_hmm_carries_a_box_by_its_states(library):
    plant = plant_of(dv.BlackBox(library, angles=[0]))()
    grid = hl.load("kundur").with_device("2:1", plant)
    study = hl.Scenario(grid, [hl.LoadStep(7, at=0.01, mw=50)], 1.5)
    full = hl.simulate(study, "taylor")
    result = hl.simulate(study, "hmm", period=0.05, delay=0.3, check=False)
    assert result.attrs["micro_time"] < 1.0
    assert abs(result.bus_voltage - full.bus_voltage).max() < 0.01

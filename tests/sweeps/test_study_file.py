import os
import random
import re
import shutil

import pytest

import hmmlab as hl
from hmmlab.files import bundled

pytestmark = pytest.mark.filterwarnings("ignore::hmmlab.SubstitutionWarning")

STUDY = """# Störung
grid = "ieee39_ibr"
name = "Zürich"
duration = 5.0
method = "taylor"

[[events]]
kind = "Fault"
bus = 4
at = 0.25
duration = 0.07
"""


@pytest.fixture
def read(tmp_path):
    def read(text):
        path = tmp_path / "study.toml"
        path.write_bytes(text.encode() if isinstance(text, str) else text)
        return hl.read_study(path)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_file_from_notepad_gives_the_same_study(read, encoding):
    (case,) = read(STUDY.rstrip().replace("\n", "\r\n").encode(encoding))
    assert case.study == hl.Scenario(hl.load("ieee39_ibr"), hl.Fault(4, 0.25, 0.07), 5, "Zürich")
    assert case.options == {"method": "taylor"}


def test_a_file_says_all_that_python_can(read):
    (case,) = read("""
        grid = "ieee39"
        frequency = 50
        duration = 1
        method = "hmm"
        sample = [0.1, 0.2]
        record = { bus_voltage = [4, 16], speed = "all" }
        metrics = { recovered = 0.8 }
        options = { tol = 1e-3, frame = "30:1" }
        parameters = [{ generator = 32, kp_i = 0.5 }, { generator = "30:1", governor.t1 = 0.3 }]
        inverters = [{generators = [32, 35], kp_pll = 20}, {generator = 33, control = "forming"}]
        devices = [{ generator = 30, model = "Sexs", k = 50 }]
        zero_sequence = [{ branch = "30-2", windings = ["delta", "grounded-wye"], z0_z1 = 0.9 }]
    """)
    grid = hl.load("ieee39").with_frequency(50).with_inverter(33, "forming")
    grid = grid.with_inverter(32, kp_pll=20, kp_i=0.5).with_inverter(35, kp_pll=20)
    grid = grid.with_device(30, hl.devices.Sexs(k=50)).with_parameters(30, t1=0.3)
    grid = grid.with_zero_sequence("30-2", windings=("delta", "grounded-wye"), z0_z1=0.9)
    assert case.study == hl.Scenario(grid, [], 1)
    assert case.options == {
        "method": "hmm",
        "sample": [0.1, 0.2],
        "record": {"bus_voltage": [4, 16], "speed": None},
        "metrics": {"recovered": 0.8},
        "tol": 1e-3,
        "frame": "30:1",
    }


def test_lists_multiply(read):
    text = STUDY.replace("bus = 4", "bus = [4, 16, 21]").replace("0.07", "[0.07, 0.1]")
    cases = read('record = ["speed", "bus_voltage"]\n' + text)
    pairs = [(bus, duration) for bus in (4, 16, 21) for duration in (0.07, 0.1)]
    assert [c.study.events for c in cases] == [(hl.Fault(b, 0.25, d),) for b, d in pairs]
    assert [c.factors for c in cases] == [{"event_bus": b, "event_duration": d} for b, d in pairs]


def test_cases_add_to_the_common_part(read):
    cases = read(f"""{STUDY}
        [[cases]]
        duration = 2
        [[cases]]
        events = [{{ kind = "BranchTrip", branch = ["4-5", "4-14"], at = 0.32 }}]
    """)
    assert [(c.study.duration, len(c.study.events)) for c in cases] == [(2, 1), (5, 2), (5, 2)]
    assert cases[2].factors == {"event2_branch": "4-14"}


def test_a_methods_own_options_span_only_its_cases():
    cases = hl.read_study(bundled("data") / "studies" / "methods.toml")
    assert [(c.options["method"], c.options.get("period")) for c in cases] == [
        ("auto", None),
        *(("hmm", period) for period in (0.04, 0.0693, 0.15)),
        ("taylor", None),
    ]
    assert cases[0].study == hl.scenario("S1")


def test_paths_are_relative_to_the_file_and_may_have_backslashes(read, tmp_path):
    (tmp_path / "new").mkdir()
    files = [shutil.copy(hl.example(f"valley.{end}"), tmp_path / "new") for end in ("raw", "dyr")]
    (case,) = read("grid = 'new\\valley.raw'\ndyr = 'new/valley.dyr'\nduration = 1")
    assert case.study.grid == hl.load(*files)


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("fault", 1),
        ("imported", 1),
        ("contingencies", 9),
        ("inverter_tuning", 6),
        ("inverter_share", 4),
    ],
)
def test_the_examples_span_what_they_say(name, count):
    assert len(hl.read_study(bundled("data") / "studies" / f"{name}.toml")) == count


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("duration = 5", "duraton = 5", "'duraton'. Did you mean duration"),
        ("[[events]]", "[[event]]", "Did you mean events"),
        ("[[events]]", "[events]", r"under a heading \[\[events\]\]"),
        ("bus =", "buss =", r"\[\[events\]\] number 1: .*Did you mean bus"),
        ("kind =", "knid =", "Did you mean kind"),
        ('"Fault"', '"Falt"', "Did you mean Fault"),
        ("at = 0.25", "", "at is missing"),
        ("at = 0.25", "at = 0,25", "line 10: .*decimal point"),
        ("at = 0.25", 'at = "0.25"', "at must be a number"),
        ("at = 0.25", "at = 0.25\nsample = 0.1", "sample belongs at the top"),
        ("bus = 4", "bus = [4, 40]", "unknown bus 40"),
        ("bus = 4", "bus = []", "empty list"),
        ("bus = 4", f"bus = {[4] * 400}\nresistance = {[0] * 400}", "160,000 cases"),
        ('"taylor"', "“taylor”", "line 5: .*straight quotes"),
        ('"taylor"', "taylor", "line 5: .*in quotes"),
        ('"taylor"', '"taylor"\noptions.ordr = 20', "Did you mean order"),
        ('"taylor"', '"taylor"\noptions.taylr.order = 20', "Did you mean taylor"),
        ('"taylor"', '"taylor"\norder = 20', r"options go under a heading \[options\]"),
        ('"taylor"', '"taylor"\nrecord = ["sped"]', "Did you mean speed"),
        ('"taylor"', '"taylor"\nparameters = [{generator = 32, kpi = 1}]', "Did you mean kp_i"),
        (
            '"taylor"',
            '"taylor"\ninverters = [{generator = 30, contrl = 1}]',
            "Did you mean control",
        ),
        ('"taylor"', '"taylor"\ninverters = [{generater = 30}]', "Did you mean generator"),
        ('"taylor"', '"taylor"\ndevices = [{generator = 30, model = "a.b"}]', "unknown model"),
        ('"taylor"', '"taylor"\nedits = [{kind = "with_lin"}]', "Did you mean with_line"),
        ('"taylor"', '"taylor"\nedits = [{kind = "with_load", bus = 2}]', "mw is missing"),
        ("name =", "name" + ".a" * 2000 + " =", "line 3: a key may have 32 parts"),
        ('"Zürich"', "[" * 40 + "]" * 40, "name is nested too deeply"),
        ("5.0", "0x" + "f" * 9000, "duration is too large"),
        ("5.0", "1" + "0" * 400, "duration is too large"),
        ("ieee39_ibr", "ieee39ibr", "Did you mean ieee39_ibr"),
        ("ieee39_ibr", "absent.raw", "no such file"),
        ("ieee39_ibr", r"C:\Users\a.raw", "line 2: .*backslash"),
        ("ieee39_ibr", r"cases\new.raw", "backslash"),
    ],
    ids=lambda value: value[:24],
)
def test_a_mistake_is_named_with_its_remedy(read, old, new, message):
    with pytest.raises(hl.InputError, match=rf"study\.toml.*{message}"):
        read(STUDY.replace(old, new))


@pytest.mark.parametrize("value", ["true", "2026-01-01", "{ a = 1 }", "{}", "[[[1]]]", "nan", '""'])
def test_a_value_of_the_wrong_type_is_an_input_error(read, value):
    template = """
        scenario = {}
        duration = {}
        method = {}
        sample = {}
        options = {{ tol = {} }}
        events = [{{ kind = {}, bus = {}, at = 0, duration = 1, phases = {} }}]
        inverters = [{{ generator = {}, control = {}, xf = {} }}]
        devices = [{{ generator = 3, model = {} }}]
        zero_sequence = [{{ branch = {}, windings = {} }}]
    """
    good = ['"S1"', "1", '"hmm"', "0.1", "0.1", '"Fault"', "7", '"a"', "2", '"following"', "0.1"]
    good += ['"Sexs"', '"5-1"', '["wye", "wye"]']
    assert len(read(template.format(*good))) == 1
    for position in range(len(good)):
        with pytest.raises(hl.InputError):
            read(template.format(*good[:position], value, *good[position + 1 :]))


EDITED = """
grid = "kundur"
duration = 1
[[edits]]
kind = "with_bus"
number = 12
kv = 230
[[edits]]
kind = "with_line"
from_bus = 8
to_bus = 12
x = [0.1, 0.2]
[[edits]]
kind = "with_generator"
bus = 12
mw = 10
models = [{ model = "Genrou", h = 3 }, { model = "sexs", k = [20, 40] }]
[[edits]]
kind = "with_grounding"
generators = [1, 12]
x0 = "none"
"""


def test_any_edit_of_a_grid_can_be_written_and_swept(read):
    cases, dv = read(EDITED), hl.devices
    assert [case.factors for case in cases] == [
        {"edit2_x": x, "edit3_models2_k": k} for x in (0.1, 0.2) for k in (20, 40)
    ]
    grid = hl.load("kundur").with_bus(12, 230).with_line(8, 12, x=0.2)
    assert cases[2].study.grid == grid.with_generator(12, dv.Genrou(h=3), dv.Sexs(k=20), mw=10)


RELAYS = """
grid = "kundur"
duration = 1
[[events]]
kind = "Relay"
quantity = "frequency"
where = 7
below = [59, 59.5]
[[events.then]]
kind = "LoadStep"
bus = 7
at = 0.05
mw = [-100, -200]
[[events.then]]
kind = "Relay"
quantity = "voltage"
where = 9
above = 1.1
then = { kind = "BranchTrip", branch = "7-8:1", at = 0 }
"""


def test_relays_nest_and_their_lists_span(read):
    cases = read(RELAYS)
    assert cases[1].factors == {"event_below": 59, "event_then_mw": -200} and len(cases) == 4
    inner = hl.Relay("voltage", 9, above=1.1, then=[hl.BranchTrip("7-8:1", 0)])
    relay = hl.Relay("frequency", 7, below=59, then=[hl.LoadStep(7, 0.05, -200), inner])
    assert cases[1].study == hl.Scenario(hl.load("kundur"), [relay], 1)
    with pytest.raises(hl.InputError, match=r"number 1: \[\[then\]\] number 1: .*unknown key"):
        read(RELAYS.replace("mw =", "mv ="))


EQUIPMENT = """
grid = "kundur"
duration = 1
edits = [{ kind = "with_distributed_lines", branches = ["7-8:1", "8-9:1"] }]
zero_sequence = [{ branch = "7-8:1", r0 = 0.03, x0 = 0.3, b0 = 0.1 }]
[[devices]]
generator = 1
model = "Shaft"
h = [2, 4.5]
k = [[40], [60]]
shares = [1, 0]
shaft.generator = 1
[[parameters]]
generator = 1
shaft.d = [0.1, 0.2]
"""


def test_a_list_that_is_one_value_does_not_span(read):
    cases = read(EQUIPMENT)
    assert [case.factors for case in cases] == [{"device_k": [40]}, {"device_k": [60]}]
    shaft = hl.devices.Shaft(h=[2, 4.5], k=[60], shares=[1, 0], generator=1, d=[0.1, 0.2])
    grid = hl.load("kundur").with_distributed_lines("7-8:1", "8-9:1").with_device(1, shaft)
    assert cases[1].study.grid == grid.with_zero_sequence("7-8:1", r0=0.03, x0=0.3, b0=0.1)


COMPONENTS = """
grid = "kundur"
duration = 1
edits = [{ kind = "with_motors", share = 0.2 }]
[[components]]
where = [8, "7-8", [8, 9]]
model = "Arrester"
mva = 50
v_ref = 1.8
"""


def test_components_are_placed_by_a_bus_or_a_pair(read):
    base, arrester = hl.load("kundur").with_motors(0.2), hl.devices.Arrester(v_ref=1.8)
    grids = [base.with_component(where, arrester, mva=50) for where in (8, (7, 8), (8, 9))]
    assert [case.study.grid for case in read(COMPONENTS)] == grids


def test_a_users_model_is_known_only_once_python_has_defined_it(read):
    text = COMPONENTS.replace('"Arrester"', '"user.FiledArrester"')
    with pytest.raises(hl.InputError, match="unknown model"):
        read(text)

    class FiledArrester(hl.devices.Arrester):
        pass

    assert read(text)[0].study.grid.components[-1].model == FiledArrester(v_ref=1.8)


def test_long_runs_of_spaces_are_read(read):
    assert read(STUDY.replace("5.0", "5.0" + " " * 300_000 + "# s")) == read(STUDY)


ROUNDS = int(os.environ.get("HMMLAB_MUTATIONS", 40))
VALUES = [
    *("0", "-1", "2", "0.5", "1e-300", "1e9", "1e308", "nan", "-inf", "9" * 18, "9" * 400, "true"),
    *('""', '"x"', '"1-2"', '"none"', '"\\u0000"', '"~x"', f'"{"9" * 5000}"', '"²"', "07:32:00"),
    *("[]", "[[]]", "[1, 2]", '["a", 1]', "[[1], [2]]", "{}", "[{}]", "{a = 1}", "{kind = 1}"),
]
KEYS = "self grid kind model models generator generators then at record cases a.b".split()  # noqa: SIM905
EXAMPLES = {path.stem: path.read_text("utf-8") for path in (bundled("data") / "studies").iterdir()}
OPTIONS = """sample = 0.01
record = { bus_voltage = [7], states = "1:1" }
metrics = { recovered = 0.8 }
load_model = { power = 0.1 }
bandwidth = 2000
scenario = "S1"
zero_sequence = [{ branch = "5-1", windings = ["wye", "wye"] }]
"""
MUTATED = {name: EXAMPLES[name] for name in EXAMPLES.keys() - {"imported"}}
MUTATED |= {"edits": EDITED, "options": OPTIONS, "relays": RELAYS, "equipment": EQUIPMENT}
MUTATED["components"] = COMPONENTS


def mutated(text, chance):
    lines, at = text.splitlines(keepends=True), chance.randrange(len(text))
    line, other = chance.randrange(len(lines)), chance.randrange(len(lines))
    match chance.randrange(10):
        case 0:
            return text[:at] + chance.choice("'\"[]{}=,.#\\\n") + text[at + chance.randrange(3) :]
        case 1:
            lines.insert(other, lines.pop(line))
        case 2:
            lines[line] = "\n"
        case 3:
            lines.insert(line, f"{chance.choice(KEYS)} = {chance.choice(VALUES)}\n")
        case _:
            value = chance.choice(list(re.finditer(r'(?<== )("[^"]*"|[\d.]+|\[[^[\]]*\])', text)))
            return text[: value.start()] + chance.choice(VALUES) + text[value.end() :]
    return "".join(lines)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", sorted(MUTATED))
def test_a_mutated_file_gives_cases_or_an_error_that_names_it(read, name):
    refused = 0
    for seed in range(ROUNDS):
        chance, text = random.Random(f"{name} {seed}"), re.sub("#.*\n", "\n", MUTATED[name])
        for _ in range(chance.randint(1, 2)):
            text = mutated(text, chance)
        try:
            for case in read(text)[:2]:
                case.key()
        except hl.InputError as error:
            assert "study.toml" in str(error), seed
            refused += 1
        except Exception as error:
            raise AssertionError(f"seed {seed}:\n{text[:2000]}") from error
    assert ROUNDS / 2 < refused < ROUNDS

"""A run that could never end is refused before it starts."""

import pytest

import hmmlab as hl


@pytest.mark.parametrize(
    ("events", "duration", "options", "limit"),
    [
        ([], 1e9, {}, "1e.08 cycles"),
        ([], 1e308, {}, "1e.08 cycles"),
        ([hl.CurrentInjection(7, 0.1, 1e9)], 1e-3, {}, "1e.07 Hz"),
        ([hl.CurrentInjection(7, 0.1, 1e6)], 1000, {}, "1e.08 cycles"),
        ([], 1, {"method": "rk4", "step": 1e-13}, "2e.11 steps"),
    ],
)
def test_from_python(events, duration, options, limit):
    with pytest.raises(hl.InputError, match=f"limit (is|of) {limit}"):
        hl.simulate(hl.Scenario(hl.load("kundur"), events, duration), sample=[0], **options)


@pytest.mark.parametrize("duration", ["1e308", "1e9\nsample = [1]"])
def test_from_a_study_file(tmp_path, duration):
    (path := tmp_path / "study.toml").write_text(f'grid = "kundur"\nduration = {duration}')
    with pytest.raises(hl.InputError, match=r"study\.toml: .*limit is 1e\+08 cycles"):
        hl.read_study(path)

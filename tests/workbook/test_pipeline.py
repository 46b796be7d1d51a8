import json
import os
import re
import shutil
import sys
import threading
from dataclasses import replace

import locket
import pytest
from toy_jobs import ran, toy_job

import hmmlab as hl
from hmmlab.workbook import pipeline, records, timing


@pytest.fixture(autouse=True)
def own_machine_lock(tmp_path, monkeypatch):
    monkeypatch.setenv("HMMLAB_CACHE", str(tmp_path / "cache"))
    monkeypatch.delenv(timing.TURN_VARIABLE, raising=False)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    home = tmp_path_factory.mktemp("finished")
    jobs = [toy_job(home, "runs"), toy_job(home, "report", needs=("runs",))]
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HMMLAB_CACHE", str(home / "cache"))
        assert build(jobs, home / "out") == []
    assert ran(home / "out") == ["runs", "report"]
    return jobs, home / "out"


@pytest.fixture
def copy(finished, tmp_path):
    jobs, folder = finished
    return *jobs, shutil.copytree(folder, tmp_path / "my {results} é")


def build(jobs, folder, say=print):
    return [job.name for job in pipeline.build(jobs, jobs, folder, say)]


def states(folder):
    index = (folder / "index.html").read_text(encoding="utf-8")
    return dict(re.findall(r'id="job-(\w+)".*?class="state[^>]*>([^<]*)', index, re.DOTALL))


def test_finished_jobs_are_kept_also_in_a_moved_folder(copy):
    *jobs, folder = copy
    build(jobs, folder)
    assert ran(folder) == []
    assert states(folder) == {"runs": "done", "report": "done"}


def test_another_parameter_runs_a_job_again_and_those_that_read_it(copy):
    runs, report, folder = copy
    runs = replace(runs, parameters={"size": 2})
    pipeline.build([runs], [runs, report], folder, print)
    assert (folder / "runs.txt").read_text() == "2"
    assert states(folder) == {"runs": "done", "report": "out of date"}
    build([runs, report], folder)
    assert ran(folder) == ["runs", "report"]


def test_another_library_version_invalidates(copy, monkeypatch):
    runs, _, folder = copy
    monkeypatch.setattr(hl, "__version__", "99")
    monkeypatch.setattr(records, "_library_digest", records._library_digest.__wrapped__)
    assert records.reason_to_run(folder, runs) == "library changed"


def test_an_edited_notebook_invalidates(copy, tmp_path):
    *_, folder = copy
    assert records.reason_to_run(folder, toy_job(tmp_path, "runs", "1")) == "notebook changed"


@pytest.mark.parametrize(
    ("name", "content", "reason"),
    [
        ("runs.txt", "7", "runs.txt changed"),
        ("runs.html", None, "runs.html is missing"),
        ("runs/receipts/runs.json", '{"made_fr', "new"),
        ("runs/receipts/runs.json", "[]", "new"),
    ],
)
def test_a_damaged_or_missing_file_invalidates(copy, name, content, reason):
    runs, _, folder = copy
    (folder / name).unlink()
    if content is not None:
        (folder / name).write_text(content)
    assert records.reason_to_run(folder, runs) == reason


def test_a_failure_or_a_killed_kernel_loses_no_other_job(tmp_path):
    jobs = [
        toy_job(tmp_path, "raises", "raise ValueError('<b>no</b>')"),
        toy_job(tmp_path, "dies", "import os; os._exit(1)"),
        toy_job(tmp_path, "last", "print(*Path().glob('*.txt'))", needs=("raises",)),
    ]
    folder = tmp_path / "out"
    assert build(jobs, folder) == ["raises", "dies"]
    assert states(folder) == {"raises": "failed", "dies": "failed", "last": "done"}
    assert "<pre class='stdout'>last.txt</pre>" in (folder / "last.html").read_text("utf-8")
    for page in ("index.html", "raises.html"):
        assert "ValueError: &lt;b&gt;no&lt;/b&gt;" in (folder / page).read_text("utf-8")
    assert records.reason_to_run(folder, jobs[0]) == "failed before"


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_an_interrupted_run_stops_at_once_and_carries_on(copy, tmp_path):
    runs, _, folder = copy
    interrupt = (
        "import os, shutil, signal, time\n"
        "if not Path('during.html').exists():\n"
        "    shutil.copy('index.html', 'during.html')\n"
        f"    os.kill({os.getpid()}, signal.SIGINT)\n"
        "    time.sleep(600)"
    )
    jobs = [runs, toy_job(tmp_path, "long", interrupt), toy_job(tmp_path, "later")]
    with pytest.raises(KeyboardInterrupt):
        build(jobs, folder)
    assert ran(folder) == ["long"]
    assert states(folder) == {"runs": "done", "long": "not run", "later": "not run"}
    (folder / "index.html").write_bytes((folder / "during.html").read_bytes())
    assert states(folder) == {"runs": "done", "long": "running", "later": "waiting"}
    assert build(jobs, folder) == []
    assert ran(folder) == ["long", "later"]


def test_a_job_waits_until_the_machine_is_free(tmp_path):
    folder = tmp_path / "out"
    (tmp_path / "cache").mkdir()
    other = locket.lock_file(str(tmp_path / "cache" / "timed-run.lock"))
    other.acquire()
    while_held = []

    def release():
        while_held.append([path.name for path in folder.iterdir()])
        other.release()

    def say(text):
        if text.startswith("waiting"):
            threading.Timer(0.5, release).start()

    build([toy_job(tmp_path, "timed")], folder, say)
    assert while_held == [["runs"]]
    assert ran(folder) == ["timed"]


def test_a_notebook_meets_no_names_and_no_folder_of_the_one_before(tmp_path):
    jobs = [
        toy_job(tmp_path, "first", "import os; left = 1; os.chdir('runs')"),
        toy_job(tmp_path, "second", "assert 'left' not in dir() and len(In) == 5"),
    ]
    assert build(jobs, tmp_path / "out") == []
    assert ran(tmp_path / "out") == ["first", "second"]


def test_the_kernel_is_this_python_whatever_the_users_kernelspec(tmp_path, monkeypatch):
    other = tmp_path / "jupyter" / "kernels" / "python3"
    other.mkdir(parents=True)
    spec = {"argv": ["no-such-python"], "display_name": "other", "language": "python"}
    (other / "kernel.json").write_text(json.dumps(spec))
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path / "jupyter"))
    monkeypatch.delenv("PYTHONPATH", raising=False)
    code = "import sys, hmmlab; Path('found').write_text(sys.executable + hmmlab.__file__)"
    assert build([toy_job(tmp_path, "where", code)], tmp_path / "out") == []
    assert (tmp_path / "out" / "found").read_text() == sys.executable + hl.__file__


def test_mistakes_are_refused_before_any_work(copy, tmp_path):
    runs, _, folder = copy
    first = toy_job(tmp_path, "first")
    with pytest.raises(hl.InputError, match=r"'sise'\. Did you mean size"):
        build([first, replace(runs, parameters={"sise": 2})], folder)
    with pytest.raises(hl.InputError, match="is a file"):
        build([first], folder / "runs.txt")
    lock = locket.lock_file(str(folder.resolve() / "runs" / ".lock"))
    with lock, pytest.raises(hl.InputError, match="another hmmlab reproduce"):
        build([first], folder)
    shutil.copy(runs.source, folder / "runs.ipynb")
    with pytest.raises(hl.InputError, match=r"runs\.ipynb would be overwritten"):
        build([first, runs], folder)
    assert ran(folder) == []

import re
from pathlib import Path

import nbformat

from hmmlab.cli import main
from hmmlab.files import bundled
from hmmlab.workbook import lab


def test_edits_are_kept_and_missing_notebooks_come_back(tmp_path, capsys):
    folder = tmp_path / "my notebooks"
    assert main(["lab", str(folder), "--copy-only"]) == 0
    (folder / "case.ipynb").write_text("mine")
    (folder / "start_here.ipynb").unlink()
    assert main(["lab", str(folder), "--copy-only"]) == 0
    assert (folder / "case.ipynb").read_text() == "mine"
    assert (folder / "start_here.ipynb").is_file()
    assert re.findall(r"Kept your (\S+)\.", capsys.readouterr().out) == ["case.ipynb"]


def test_an_untouched_notebook_follows_a_new_version(tmp_path, monkeypatch):
    source, folder = tmp_path / "source.ipynb", tmp_path / "copy"
    monkeypatch.setattr(lab, "_sources", lambda: {"a.ipynb": source, "b.ipynb": source})
    source.write_text("old")
    lab.copy_notebooks(folder)
    (folder / "b.ipynb").write_text("edited")
    source.write_text("new")
    assert lab.copy_notebooks(folder) == ["b.ipynb"]
    assert [(folder / name).read_text() for name in ("a.ipynb", "b.ipynb")] == ["new", "edited"]


def test_a_notebook_that_was_only_run_is_renewed_and_keeps_its_outputs_till_then(
    tmp_path, monkeypatch
):
    source, copy = tmp_path / "source.ipynb", tmp_path / "lab" / "a.ipynb"
    monkeypatch.setattr(lab, "_sources", lambda: {"a.ipynb": source})

    def write(path, *cells, **details):
        cells = [nbformat.v4.new_code_cell(cell, **details) for cell in cells]
        nbformat.write(nbformat.v4.new_notebook(cells=cells), path)

    write(source, "print(1)")
    lab.copy_notebooks(copy.parent)
    write(copy, "print(1)", "", outputs=[nbformat.v4.new_output("stream", text="shown")])
    assert lab.copy_notebooks(copy.parent) == [] and "shown" in copy.read_text()
    write(source, "print(2)")
    assert lab.copy_notebooks(copy.parent) == [] and "print(2)" in copy.read_text()


def test_a_notebook_that_a_release_handed_out_is_renewed(tmp_path):
    released = nbformat.read(Path(__file__).parents[1] / "fixtures" / "case-6682312.json", 4)
    released.cells[1].execution_count = 1
    nbformat.write(released, tmp_path / "case.ipynb")
    assert lab.copy_notebooks(tmp_path) == []
    assert (tmp_path / "case.ipynb").read_bytes() == (
        bundled("notebooks") / "case.ipynb"
    ).read_bytes()


def test_every_page_of_the_manual_that_a_notebook_names_is_in_the_folder(tmp_path):
    lab.copy_notebooks(tmp_path)
    texts = " ".join(path.read_text("utf-8") for path in tmp_path.rglob("*.ipynb"))
    named = set(re.findall(r"docs/[\w-]+\.md", texts))
    assert named and [page for page in named if not (tmp_path / page).is_file()] == []


def test_a_file_in_place_of_the_folder_is_a_mistake(tmp_path, capsys):
    (tmp_path / "file").touch()
    assert main(["lab", str(tmp_path / "file")]) == 2
    assert "is a file, not a folder" in capsys.readouterr().err


def test_start_here_links_every_other_notebook():
    cells = nbformat.read(bundled("notebooks") / lab.FIRST_NOTEBOOK, as_version=4).cells
    linked = re.findall(r"\]\((\w+\.ipynb)\)", "".join(cell.source for cell in cells))
    present = [path.name for path in bundled("notebooks").glob("*.ipynb")]
    assert sorted([*linked, lab.FIRST_NOTEBOOK]) == sorted(present)

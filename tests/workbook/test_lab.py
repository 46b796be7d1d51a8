import re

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


def test_a_file_in_place_of_the_folder_is_a_mistake(tmp_path, capsys):
    (tmp_path / "file").touch()
    assert main(["lab", str(tmp_path / "file")]) == 2
    assert "is a file, not a folder" in capsys.readouterr().err


def test_start_here_links_every_other_notebook():
    cells = nbformat.read(bundled("notebooks") / lab.FIRST_NOTEBOOK, as_version=4).cells
    linked = re.findall(r"\]\((\w+\.ipynb)\)", "".join(cell.source for cell in cells))
    present = [path.name for path in bundled("notebooks").glob("*.ipynb")]
    assert sorted([*linked, lab.FIRST_NOTEBOOK]) == sorted(present)

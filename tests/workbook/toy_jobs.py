"""Small notebooks that note each of their runs."""

import nbformat

from hmmlab.workbook.contents import Job


def toy_job(home, name, code="", **fields):
    """A job that appends its name to `ran`, writes NAME.txt, and then runs `code`."""
    cells = [
        nbformat.v4.new_markdown_cell("# A toy\n\nIts *prose*."),
        nbformat.v4.new_code_cell("size = 1\nfolder = ''", metadata={"tags": ["parameters"]}),
        nbformat.v4.new_code_cell(
            "from pathlib import Path\n"
            f"print({name!r}, file=open('ran', 'a'), flush=True)\n"
            f"_ = Path(folder, '{name}.txt').write_text(str(size))"
        ),
        nbformat.v4.new_code_cell(code),
    ]
    path = home / f"{name}-source.ipynb"
    nbformat.write(nbformat.v4.new_notebook(cells=cells), path)
    return Job(name, str(path), **{"title": f"Toy {name}", "outputs": (f"{name}.txt",)} | fields)


def ran(folder):
    """The jobs that have run since the last call."""
    log = folder / "ran"
    names = log.read_text().split() if log.exists() else []
    log.unlink(missing_ok=True)
    return names

"""Executes a job's notebook with papermill, on the interpreter and the hmmlab that are running."""

from __future__ import annotations

import os
import re
import site
import sys
import tempfile
from pathlib import Path
from typing import Any

import nbformat
import papermill
import zmq
from jupyter_client.kernelspec import NATIVE_KERNEL_NAME, KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from jupyter_core.utils import run_sync
from papermill.exceptions import PapermillExecutionError

import hmmlab
from hmmlab import checks
from hmmlab.workbook.contents import Job
from hmmlab.workbook.parameters import assigned_names

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_PROGRESS_BAR = re.compile(r"\r[^\r\n]*\[\d+:\d\d[^\r\n]*\] *")
# HoloViews loads jsonschema, whose optional checker of web addresses takes seconds to import.
_QUICK_START = "import sys; sys.modules['rfc3987_syntax'] = None"
# What is left after that stays for good, so later garbage collections may pass over it.
_FORGET = """del get_ipython().user_ns["In"][1:]; get_ipython().reset(new_session=False)
__import__("gc").freeze()"""
_QUIET = "--log-level=CRITICAL"  # else a kernel may log the interrupt that ends it as an error
_KERNEL_START = 300  # seconds; a first start also compiles Python's byte code


def kernel_environment() -> dict[str, str]:
    """This process's environment, in which a kernel in any folder imports this same hmmlab."""
    home = Path(hmmlab.__file__).resolve().parents[1]
    installed = [Path(place).resolve() for place in site.getsitepackages()]
    inherited = [os.path.abspath(p) for p in os.getenv("PYTHONPATH", "").split(os.pathsep) if p]
    paths = inherited if home in installed else [str(home), *inherited]
    return {**os.environ, "PYTHONPATH": os.pathsep.join(paths)}


class OwnKernelSpecs(KernelSpecManager):
    """Ignores the user's kernelspecs, whose "python3" may be another Python."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(kernel_dirs=[], **settings)


class Kernel(AsyncKernelManager):
    """Serves one notebook after another, since its imports take longer than most reports."""

    def __init__(self, folder: Path) -> None:
        super().__init__(kernel_spec_manager=OwnKernelSpecs(), kernel_name=NATIVE_KERNEL_NAME)
        self.folder = folder.resolve()
        self._clients: list[Any] = []
        if self.has_trait("transport_encryption") and zmq.has("curve"):
            self.transport_encryption = "auto"  # a recent kernel warns without it

    def start_kernel(self, **options: Any) -> Any:
        return super().start_kernel(**options, env=kernel_environment() | _ONE_THREAD)

    def client(self, **options: Any) -> Any:
        self._clients.append(super().client(**options))
        return self._clients[-1]

    def clear(self) -> None:
        """Forget the names of the notebook that has just run."""
        forget = f"import os; os.chdir({str(self.folder)!r}); {_FORGET}"
        run_sync(self._clients[-1].execute_interactive)(forget, silent=True, timeout=_KERNEL_START)
        self._disconnect()

    def end(self) -> None:
        self._disconnect()
        if self.has_kernel:
            run_sync(self.shutdown_kernel)(now=True)

    def _disconnect(self) -> None:
        while self._clients:
            self._clients.pop().stop_channels()


def parameters_of(job: Job) -> dict[str, Any]:
    """What the job's notebook is given. Papermill would only warn of a name that it lacks."""
    cells = nbformat.read(job.source, as_version=4).cells
    tagged = (cell for cell in cells if "parameters" in cell.metadata.get("tags", ()))
    declared = [name for cell in tagged for name in assigned_names(cell.source)]
    for name in job.parameters:
        checks.choice(f"parameter of {job.notebook}:", name, declared)
    return {**job.parameters, **({"folder": "."} if "folder" in declared else {})}


def execute(job: Job, kernel: Kernel) -> tuple[nbformat.NotebookNode, str]:
    """The notebook as far as it ran, and why it stopped ("" if it finished).

    A kernel whose notebook failed is of no further use.
    """
    # Papermill reads braces in a path as fields, so it is shown none of the user's paths.
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / job.source.name
        path.write_bytes(job.source.read_bytes())
        bar = {"desc": job.name, "leave": False} if sys.stderr.isatty() else False
        failure = ""
        try:
            papermill.execute_notebook(
                path,
                path,
                parameters_of(job),
                kernel_name=NATIVE_KERNEL_NAME,
                language="python",
                progress_bar=bar,
                request_save_on_cell_execute=False,
                start_timeout=_KERNEL_START,
                km=kernel,
                extra_arguments=[f"--IPKernelApp.exec_lines={_QUICK_START}", _QUIET],
                resources={"metadata": {"path": str(kernel.folder)}},
            )
            kernel.clear()
        except PapermillExecutionError as error:
            failure = f"{error.ename}: {error.evalue}"
        except RuntimeError as error:  # the kernel did not start, or was killed
            failure = f"{type(error).__name__}: {error}"
        notebook = nbformat.read(path, as_version=4)
    _drop_progress_bars(notebook)
    recorded = notebook.metadata.setdefault("papermill", {})
    recorded.update(input_path=job.notebook, output_path=f"{job.name}.ipynb")
    return notebook, failure


def _drop_progress_bars(notebook: nbformat.NotebookNode) -> None:
    """Each redrawing of a bar is an output of its own."""
    for cell in notebook.cells:
        for output in list(cell.get("outputs", ())):
            if output.get("name") == "stderr":
                output.text = _PROGRESS_BAR.sub("", output.text)
                if not output.text.strip():
                    cell.outputs.remove(output)

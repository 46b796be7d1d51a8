from functools import cache

import pytest

import hmmlab as hl
from hmmlab.workbook.boxes import built


@pytest.fixture(scope="session")
def build():
    """Compiles a C file to a shared library, once for each set of flags."""
    try:
        built(hl.example("exciter.c"))
    except hl.InputError as error:
        if "no C compiler" not in str(error):
            raise
        pytest.skip(str(error))
    header = f"-I{hl.example('cigre.h').parent}"
    return cache(lambda source, *flags: built(source, "-w", header, *map(str, flags)))


@pytest.fixture(scope="session")
def public(build, shared):
    """The controllers of temcdrm/emthub, by the name of their C file."""
    flags = "-D__declspec(x)=", "-D__cdecl=", "-Dsprintf_s=snprintf"
    return lambda name: build(shared / "black-box" / f"{name}.c", *flags)

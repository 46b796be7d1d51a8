import pytest

import hmmlab as hl
from hmmlab import devices as dv


def test_the_share_may_fall_so_long_as_the_extra_excitation_rises():
    exciter = dv.Ieeet1(ke=1, e1=2.5, se1=0.16, e2=3.6, se2=0.125)
    assert [exciter.excitation(e) / e - 1 for e in (2.5, 3.6)] == pytest.approx([0.16, 0.125])
    with pytest.raises(hl.InputError, match="saturation must rise"):
        exciter.replace(se2=0.1)

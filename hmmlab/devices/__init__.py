"""Device models, one a file, and all that is needed to write another."""

from numpy import cos, exp, log, sin, sqrt, tanh

from hmmlab.devices.base import (
    Angle,
    Current,
    Exciter,
    Governor,
    Inverter,
    Machine,
    Model,
    Parameter,
    Setpoint,
    Source,
    Speed,
    Stabilizer,
    State,
)
from hmmlab.devices.blocks import (
    clip,
    inductor,
    integrate,
    lag,
    lead_lag,
    maximum,
    measured_voltage,
    minimum,
    swing,
    washout,
    where,
)
from hmmlab.devices.esac1a import Esac1a
from hmmlab.devices.exst1 import Exst1
from hmmlab.devices.gast import Gast
from hmmlab.devices.gencls import Gencls
from hmmlab.devices.genrou import Genrou
from hmmlab.devices.gensal import Gensal
from hmmlab.devices.grid_following import GridFollowing
from hmmlab.devices.grid_forming import GridForming
from hmmlab.devices.hygov import Hygov
from hmmlab.devices.ieeest import Ieeest
from hmmlab.devices.infinite_bus import InfiniteBus
from hmmlab.devices.limits import require_within
from hmmlab.devices.round_rotor import RoundRotor
from hmmlab.devices.sexs import Sexs
from hmmlab.devices.tgov1 import Tgov1
from hmmlab.devices.unit import Unit, power

_MACHINES = RoundRotor, Genrou, Gensal, Gencls, InfiniteBus
_CONTROLLERS = Sexs, Exst1, Esac1a, Tgov1, Gast, Hygov, Ieeest
LIBRARY: tuple[type[Model], ...] = (*_MACHINES, *_CONTROLLERS, GridFollowing, GridForming)
INVERTER_CONTROLS: dict[str, type[Inverter]] = {"following": GridFollowing, "forming": GridForming}

__all__ = [
    "Angle",
    "Current",
    "Esac1a",
    "Exciter",
    "Exst1",
    "Gast",
    "Gencls",
    "Genrou",
    "Gensal",
    "Governor",
    "GridFollowing",
    "GridForming",
    "Hygov",
    "Ieeest",
    "InfiniteBus",
    "Inverter",
    "Machine",
    "Model",
    "Parameter",
    "RoundRotor",
    "Setpoint",
    "Sexs",
    "Source",
    "Speed",
    "Stabilizer",
    "State",
    "Tgov1",
    "Unit",
    "clip",
    "cos",
    "exp",
    "inductor",
    "integrate",
    "lag",
    "lead_lag",
    "log",
    "maximum",
    "measured_voltage",
    "minimum",
    "power",
    "require_within",
    "sin",
    "sqrt",
    "swing",
    "tanh",
    "washout",
    "where",
]

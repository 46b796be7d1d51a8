"""Device models, one a file, and all that is needed to write another."""

from typing import TYPE_CHECKING, Any

from numpy import cos, exp, log, sin, sqrt, tanh

from hmmlab.devices.base import (
    Angle,
    Component,
    Current,
    Exciter,
    Governor,
    Inverter,
    Machine,
    Model,
    Parameter,
    PlantController,
    RemoteBranch,
    RemoteBus,
    RemoteMachine,
    Setpoint,
    Source,
    Speed,
    Stabilizer,
    State,
    Timer,
)
from hmmlab.devices.black_box.field import BlackBox
from hmmlab.devices.blocks import (
    clip,
    high_pass,
    inductor,
    integrate,
    lag,
    lag_between,
    lead_lag,
    limited_lead_lag,
    maximum,
    measured_voltage,
    minimum,
    proportional_integral,
    swing,
    time_while,
    washout,
    where,
)
from hmmlab.devices.dyr import Dyr, Reading
from hmmlab.devices.exciters.esac1a import Esac1a
from hmmlab.devices.exciters.exst1 import Exst1
from hmmlab.devices.exciters.sexs import Sexs
from hmmlab.devices.governors.gast import Gast
from hmmlab.devices.governors.hygov import Hygov
from hmmlab.devices.governors.tgov1 import Tgov1
from hmmlab.devices.inverters.grid_following import GridFollowing
from hmmlab.devices.inverters.grid_forming import GridForming
from hmmlab.devices.library import library
from hmmlab.devices.limits import require_within
from hmmlab.devices.machines.gencls import Gencls
from hmmlab.devices.machines.genrou import Genrou
from hmmlab.devices.machines.gensal import Gensal
from hmmlab.devices.machines.infinite_bus import InfiniteBus
from hmmlab.devices.machines.round_rotor import RoundRotor
from hmmlab.devices.machines.shaft import Shaft
from hmmlab.devices.phases import PhaseState
from hmmlab.devices.power_stage import PowerStage
from hmmlab.devices.sampled import delay, hold
from hmmlab.devices.stabilizers.ieeest import Ieeest
from hmmlab.devices.unit import Unit, power

__all__ = [
    "Angle",
    "BlackBox",
    "Component",
    "Current",
    "Dyr",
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
    "PhaseState",
    "PlantController",
    "PowerStage",
    "Reading",
    "RemoteBranch",
    "RemoteBus",
    "RemoteMachine",
    "RoundRotor",
    "Setpoint",
    "Sexs",
    "Shaft",
    "Source",
    "Speed",
    "Stabilizer",
    "State",
    "Tgov1",
    "Timer",
    "Unit",
    "clip",
    "cos",
    "delay",
    "exp",
    "high_pass",
    "hold",
    "inductor",
    "integrate",
    "lag",
    "lag_between",
    "lead_lag",
    "limited_lead_lag",
    "log",
    "maximum",
    "measured_voltage",
    "minimum",
    "power",
    "proportional_integral",
    "require_within",
    "sin",
    "sqrt",
    "swing",
    "tanh",
    "time_while",
    "washout",
    "where",
]

LIBRARY = library()
globals().update({model.__name__: model for model in LIBRARY})
__all__.extend(model.__name__ for model in LIBRARY if model.__name__ not in __all__)

INVERTER_CONTROLS: dict[str, type[Inverter]] = {"following": GridFollowing, "forming": GridForming}

if TYPE_CHECKING:

    def __getattr__(name: str) -> Any: ...

"""gridmend's simulators, for your own mosaik world. See docs/mosaik.md."""

from .cosim.home_simulator import HouseholdsSimulator as Households
from .cosim.packing import pack
from .cosim.plant_simulator import PlantSimulator as Plant
from .cosim.remote import RemoteSimulator as Remote
from .cosim.remote import SimulatorError
from .cosim.simulators import ControllerSimulator as Controller
from .cosim.simulators import InjectorSimulator as Injector

__all__ = ["Controller", "Households", "Injector", "Plant", "Remote", "SimulatorError", "pack"]

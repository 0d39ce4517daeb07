"""gridmend's simulators, for your own mosaik world. See docs/mosaik.md."""

from pathlib import Path

from .cosim.link.schema import message_schema
from .cosim.remote.proxy import RemoteSimulator as Remote
from .cosim.remote.proxy import SimulatorError
from .cosim.simulators.basic import ControllerSimulator as Controller
from .cosim.simulators.basic import InjectorSimulator as Injector
from .cosim.simulators.channel import ChannelSimulator as Channel
from .cosim.simulators.crews import CrewsSimulator as Crews
from .cosim.simulators.folder import FolderSimulator
from .cosim.simulators.households import HouseholdsSimulator as Households
from .cosim.simulators.packing import pack
from .cosim.simulators.plant import PlantSimulator as Plant

__all__ = [
    "Channel",
    "Controller",
    "Crews",
    "Households",
    "Injector",
    "Plant",
    "Recorder",
    "Remote",
    "SimulatorError",
    "message_schema",
    "pack",
]


class Recorder(FolderSimulator):
    """Writes the run folder of your own world and its report, as the mosaik model `Recorder`."""

    def write_page(self, folder: Path) -> None:
        from .reporting.commands import add_page

        add_page(folder, case=self.case)

"""Runs one simulator in this process, for a mosaik world in another."""

from __future__ import annotations

import socket
import traceback
from collections.abc import Callable
from contextlib import closing
from importlib import import_module
from typing import Any

from ...feeders_dss.errors import InputError, did_you_mean
from .wire import FAILURE, SUCCESS, Wire, parse_address

SIMULATORS = {
    "plant": "simulators.plant:PlantSimulator",
    "injector": "simulators.basic:InjectorSimulator",
    "controller": "simulators.basic:ControllerSimulator",
    "channel": "simulators.channel:ChannelSimulator",
    "households": "simulators.households:HouseholdsSimulator",
    "crews": "simulators.crews:CrewsSimulator",
}
"""The module of `cosim` and the class of each simulator that can be served."""
_CALLS = ("init", "create", "setup_done", "step", "get_data")


def serve(
    simulator: str,
    address: str,
    *,
    listen: bool = False,
    ready: Callable[[str], None] | None = None,
) -> None:
    """Serves one world, and returns when that stops it.

    Errors of the simulator go to the world.

    Args:
        simulator: `"plant"`, `"injector"`, `"controller"`, `"channel"` or `"households"`.
        address: Where mosaik is, as HOST:PORT.
        listen: Whether to wait for mosaik there, instead of connecting. Port 0 picks a free one.
        ready: Called with the address once it listens.
    """
    host, port = parse_address(address)
    served = simulator_class(simulator)()
    try:
        connection = (
            _accept(host, port, ready) if listen else socket.create_connection((host, port))
        )
    except OSError as error:
        remedy = "Choose another address." if listen else "To wait for mosaik there, add --listen."
        verb = "listen" if listen else "reach mosaik"
        raise InputError(f"cannot {verb} at {address}: {error.strerror}. {remedy}") from None
    with closing(Wire(connection)) as wire:
        try:
            _answer(wire, served)
        except OSError as error:
            raise ConnectionError(
                f"mosaik left without stopping the {simulator}: {error}"
            ) from None


def known_simulator(name: str) -> str:
    if name not in SIMULATORS:
        choices, hint = ", ".join(SIMULATORS), did_you_mean(str(name), SIMULATORS)
        raise InputError(f'the simulator "{name}" is not one of {choices}.{hint}')
    return name


def simulator_class(name: str) -> Any:
    module, _, attribute = SIMULATORS[known_simulator(name)].partition(":")
    return getattr(import_module(f"..{module}", __package__), attribute)


def _accept(host: str, port: int, ready: Callable[[str], None] | None) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    with socket.create_server((host, port), family=family) as server:
        if ready:
            ready(f"{host}:{server.getsockname()[1]}")
        return server.accept()[0]


def _answer(wire: Wire, simulator: Any) -> None:
    """Answers mosaik's calls in this thread, since OpenDSS can crash when called from a second
    one."""
    while True:
        _, number, (call, arguments, keywords) = wire.receive()
        if call == "stop":
            return
        try:
            if call not in _CALLS:
                raise InputError(f'a simulator of gridmend has no method "{call}".')
            kind, answer = SUCCESS, getattr(simulator, call)(*arguments, **keywords)
        except Exception as error:
            trace = [] if isinstance(error, InputError) else traceback.format_exception(error)
            kind, answer = FAILURE, [type(error).__name__, str(error), *trace]
        wire.send(kind, number, answer)

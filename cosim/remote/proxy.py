"""Stands in a world for a simulator in another process, and notices when that one dies."""

from __future__ import annotations

import os
import socket
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import mosaik_api_v3

from ...feeders_dss.errors import InputError, Problem
from ...scenarios.case import Case
from ..common.messages import Message
from ..common.prepare import Overrides
from ..simulators.packing import pack
from .serve import SIMULATORS, known_simulator
from .wire import FAILURE, REQUEST, Wire, parse_address

Places = Mapping[str, str | None] | None
"""The address of each simulator that runs apart, or None for a new process."""
_PATIENCE_S = 10


class SimulatorError(RuntimeError):
    """A simulator in another process failed, died or could not be reached."""


def placements(separate: Sequence[str]) -> Places:
    """Reads where simulators run from entries such as "plant", "plant=HOST:PORT" and "all"."""
    places: dict[str, str | None] = {}
    problems: list[Problem] = []
    for entry in [separate] if isinstance(separate, str) else separate:
        name, remote, address = str(entry).partition("=")
        try:
            if entry == "all":
                places = dict.fromkeys(SIMULATORS) | places
            else:
                places[known_simulator(name)] = (
                    address if remote and parse_address(address) else None
                )
        except InputError as error:
            problems.append(Problem(str(error), "--separate"))
    if problems:
        raise InputError(*problems)
    return places


def require_placeable(case: Case, places: Places) -> None:
    """Refuses to send a strategy's code to a simulator in another process, which takes only
    data."""
    if case.strategy is not None and "controller" in (places or ()):
        message = (
            "a strategy that is given as code runs in this process. Leave out the controller, or "
            "install the strategy with an entry point."
        )
        raise InputError(Problem(message, "--separate"))


class RemoteSimulator(mosaik_api_v3.Simulator):
    """Stands in a mosaik world for a `simulator` in a new process, or at an `address`.

    The scenario is read here and sent along, so the other side needs none of its files.
    """

    def __init__(self) -> None:
        super().__init__({})
        self._process: subprocess.Popen[bytes] | None = None
        self._wire: Wire | None = None
        self._requests = 0

    def init(
        self,
        sid: str,
        time_resolution: float = 1.0,
        simulator: str = "",
        address: str | None = None,
        scenario: Any = None,
        overrides: Overrides = (),
    ) -> Message:
        """Starts `simulator` in a process, or joins the one at `address`, which is HOST:PORT.

        It is sent `scenario` with its `overrides` and all of its files. mosaik gives `sid` and
        `time_resolution`, in seconds.
        """
        self._name = f"the {known_simulator(simulator)}" + (f" at {address}" if address else "")
        packed = pack(scenario, overrides)
        try:
            self._wire = Wire(self._connect(address) if address else self._spawn(simulator))
            self.meta = self._call("init", sid, time_resolution=time_resolution, scenario=packed)
        except BaseException:
            self.finalize()
            raise
        return self.meta

    def create(self, num: int, model: str, **params: Any) -> Any:
        return self._call("create", num, model, **params)

    def step(self, time: int, inputs: Message, max_advance: int) -> Any:
        return self._call("step", time, inputs, max_advance)

    def get_data(self, outputs: Message) -> Any:
        return self._call("get_data", outputs)

    def finalize(self) -> None:
        wire, self._wire = self._wire, None
        if wire:
            with suppress(OSError):
                wire.send(REQUEST, self._requests + 1, ["stop", [], {}])
            wire.close()
        if self._process:
            self._process.kill()  # it holds nothing that would be lost
            self._process.wait()

    def _connect(self, address: str) -> socket.socket:
        try:
            return socket.create_connection(parse_address(address), _PATIENCE_S)
        except OSError as error:
            raise SimulatorError(
                f"{self._name} cannot be reached: {error.strerror or error}. Start it there with "
                "`gridmend serve --listen`."
            ) from None

    def _spawn(self, simulator: str) -> socket.socket:
        path = os.pathsep.join(entry or os.curdir for entry in sys.path)
        with socket.create_server(("127.0.0.1", 0)) as server:
            address = f"127.0.0.1:{server.getsockname()[1]}"
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "gridmend", "serve", simulator, address],
                stdin=subprocess.DEVNULL,
                env={**os.environ, "PYTHONPATH": path},
                start_new_session=True,  # Ctrl-C is for the parent
            )
            server.settimeout(0.2)
            while self._process.poll() is None:
                with suppress(TimeoutError):
                    return server.accept()[0]
        raise self._death("before it connected")

    def _call(self, method: str, *arguments: Any, **keywords: Any) -> Any:
        assert self._wire is not None
        self._requests += 1
        try:
            self._wire.send(REQUEST, self._requests, [method, arguments, keywords])
            kind, _, answer = self._wire.receive()
        except OSError as error:
            raise self._death(f"during the run ({error.strerror or error})") from None
        if kind != FAILURE:
            return answer
        name, message, *trace = answer
        if name == InputError.__name__:
            raise InputError(*message.splitlines())
        raise SimulatorError(f"{self._name} failed: {name}: {message}") from Exception(
            "".join(trace)
        )

    def _death(self, when: str) -> SimulatorError:
        ending = ""
        if self._process:
            with suppress(subprocess.TimeoutExpired):
                code = self._process.wait(_PATIENCE_S)
                ending = f", by signal {-code}" if code < 0 else f", with exit code {code}"
        return SimulatorError(f"{self._name} died {when}{ending}.")

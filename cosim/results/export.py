"""Writes one step of a run as a script for plain OpenDSS."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from ...feeders_dss.errors import InputError, Problem
from ...feeders_dss.grid.network import Network
from ...feeders_dss.opendss.circuit import Circuit
from ...feeders_dss.operation.controls import LocalControls
from ...scenarios.load import load_case
from .folder import SCENARIO, own_files
from .run import Run, open_run, read_state

_MARK = "! Written by gridmend:"


def export(run: Run | str | Path, step: int, output: str | Path, *, force: bool = False) -> Path:
    """Writes a script that needs no other file and solves to the plant's state in that step.

    Args:
        run: A run, also one in memory, or its folder.
        step: From 0.
        output: The OpenDSS file to write. An earlier export is replaced.
        force: Whether to replace any other file too.
    """
    run, path = run if isinstance(run, Run) else open_run(run), Path(output)
    state, load_scale = read_state(run, step)
    if path.resolve() in [own.resolve() for own in own_files(run.folder)]:
        raise InputError(Problem("this file belongs to the run. Name another.", str(path)))
    if path.is_file() and not force and not path.read_bytes().startswith(_MARK.encode()):
        raise InputError(Problem("the file exists. Name another, or use --force.", str(path)))
    case = load_case(run.folder / SCENARIO)
    feeder, conditions = case.feeder, case.realised(step)
    settings = state.pickup, state.der_kva, state.taps
    if [*map(len, settings)] != [*map(len, (feeder.loads, feeder.ders, feeder.regulators))]:
        message = "an earlier version read this run's feeder differently. Run its scenario again."
        raise InputError(Problem(message, str(run.folder)))
    if load_scale is not None:
        conditions = replace(conditions, load_scale=load_scale)
    circuit = Circuit(Network(feeder), LocalControls())
    lines = circuit.commands.script(state, conditions, circuit.floating(state, conditions))
    text = f"{_MARK} step {step} of a run, at {case.clock(step)}.\n{case.feeder.script.text()}"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text + "".join(f"{line}\n" for line in lines), encoding="utf-8")
    except OSError as error:
        message = f"cannot write there ({error.strerror}). Name another file."
        raise InputError(Problem(message, str(path))) from None
    return path

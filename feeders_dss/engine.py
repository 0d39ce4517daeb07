"""Build the circuit of a script in an OpenDSS context of its own."""

from __future__ import annotations

from typing import Any

import opendssdirect
from dss import DSSException

from .errors import InputError, Problem
from .script import Script


def compile_script(script: Script) -> tuple[Any, Script]:
    """A new context that holds the circuit, and the script as it was run."""
    opendssdirect.Basic.AllowChangeDir(False)
    dss = type(opendssdirect.dss)(opendssdirect.NewContext()._api_util, prefer_lists=False)
    dss.Basic.AllowEditor(False)
    dss.Basic.AllowForms(False)
    dss.Basic.AllowDOScmd(False)
    for command in script.commands:
        try:
            dss.Text.Command(command.text)
        except DSSException as error:
            raise InputError(Problem(str(error), command.file, command.line)) from error
    return dss, script

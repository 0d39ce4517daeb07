"""gridmend serve"""

from __future__ import annotations

from typing import Annotated

import typer


def command(
    simulator: Annotated[
        str,
        typer.Argument(
            metavar="SIMULATOR", help="plant, injector, controller, channel or households."
        ),
    ],
    address: Annotated[str, typer.Argument(metavar="HOST:PORT", help="Where mosaik waits.")],
    listen: Annotated[
        bool,
        typer.Option("--listen", help="Wait for mosaik at the address. Port 0 picks a free one."),
    ] = False,
) -> None:
    """Run one simulator as a process, for a mosaik world."""
    from ..cosim.remote.serve import serve

    def ready(where: str) -> None:
        print(f"Waiting for mosaik at {where}", flush=True)

    serve(simulator, address, listen=listen, ready=ready)

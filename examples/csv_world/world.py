"""mosaik-csv feeds a solar park into the bundled case `tiny`, while the controller restores it."""

from pathlib import Path

import mosaik

SIMULATORS = {
    "Injector": {"python": "gridmend.simulators:Injector"},
    "Plant": {"python": "gridmend.simulators:Plant"},
    "Controller": {"python": "gridmend.simulators:Controller"},
    "CSV": {"python": "mosaik_csv:CSV"},
    "Output": {"python": "mosaik.basic_simulators:OutputSimulator"},
}
DATA = Path(__file__).with_name("solar_park.csv")

# The world's time is in seconds.
with mosaik.World(SIMULATORS, skip_greetings=True, configure_logging=False) as world:
    injector = world.start("Injector", scenario="tiny").Injector()
    with world.group():
        grid = world.start("Plant", scenario="tiny").Grid(controlled=True)
        controller = world.start("Controller", scenario="tiny").Controller()
    world.connect(injector, grid, "events")
    world.connect(grid, controller, "measurements")
    world.connect(controller, grid, "commands", weak=True)

    parts = {child.eid: child for child in grid.children}
    park = world.start("CSV", sim_start="2026-06-21 08:00:00", datafile=str(DATA)).SolarPark()
    world.connect(park, parts["Bus-a4"], ("P[MW]", "P_gen[MW]"))

    output = world.start("Output")
    log = output.Dict()
    world.connect(parts["Bus-a4"], log, "Vm[pu]")
    world.connect(parts["ExternalGrid-vsource.source"], log, "P[MW]")
    world.connect(parts["Switch-line.tie"], log, "closed")
    results = output.get_dict(log.eid)
    world.run(until=2 * 3600, print_progress=False)

print("minute  a4 [pu]  from the grid [MW]  tie")
for time, values in results.items():
    (v_pu,), (p_mw,), (closed,) = (values[k].values() for k in ("Vm[pu]", "P[MW]", "closed"))
    print(f"{time // 60:6}  {v_pu:7.4f}  {p_mw:18.3f}  {'closed' if closed else 'open'}")

from pathlib import Path

import gridmend

feeder = Path(__file__).with_name("village.dss")
events = [{"at": "30min", "fault": "station-church"}, {"at": "90min", "repair": "station-church"}]
scenario = {"feeder": str(feeder), "duration": "2h", "events": events}
run = gridmend.run(scenario, overrides={"switches.operable": "all_lines"})
print(run.actions[["time", "by", "action", "element"]])
print(f"{run.summary.unserved_kwh:.0f} kWh were lost. See {run.folder / 'report.html'}")

"""A JSBSim process that sends its own FlightGear packets: ``jsbsim_sender.py PORT VERSION FOLDER``.

For each line that it reads, it flies half a second, after a reposition if the line is ``move``.
Then it prints its poses of that time as JSON.
"""

import json
import runpy
import sys
from dataclasses import astuple, replace
from pathlib import Path

import jsbsim

import gnssins

port, version, folder = sys.argv[1:]
example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "jsbsim_route.py"))
start = replace(example["START"], latitude_deg=47.12)  # shortly before the route's first turn
jsbsim.set_logger(jsbsim.FGLogger())
aircraft = gnssins.JsbsimAircraft("737", start)
directive = Path(folder, "output.xml")
directive.write_text(
    f'<output name="127.0.0.1" type="FLIGHTGEAR" protocol="UDP" port="{port}" rate="60" '
    f'version="{version}"/>'
)
aircraft.fdm.set_output_directive(str(directive))
aircraft._trim(start)  # opens the socket
autopilot = example["Autopilot"](aircraft)

for line in sys.stdin:
    if line.strip() == "move":
        aircraft._trim(replace(start, time_s=aircraft.pose.time_s, longitude_deg=7.9))
    poses = []
    for frame in range(60):
        if frame % 12 == 0:
            autopilot.steer(aircraft.pose)
        poses.append(astuple(aircraft.step()))
    print(json.dumps(poses), flush=True)

"""Files for the readers' tests: exports of a simulated flight, rewritten in the other formats."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
import pymap3d

from gnssins.geo.pose import Pose
from gnssins.geo.time import gps_seconds
from gnssins.gnss.orbits.nominal import nominal_orbits
from gnssins.ins.settings import ImuSettings
from gnssins.io.rinex.export import write_rinex
from gnssins.sim.settings import GnssSettings
from gnssins.sim.suite import SensorSuite

NOMINAL = ("gps", "glonass", "galileo")
ALPS = (47.0, 11.0, 3000.0)
VELOCITY_ECEF_M_S = np.array([-100.0, 200.0, 50.0])


@dataclass
class Export:
    observations: Path
    navigation: Path
    epochs: list
    start_gps_s: float
    truth_ecef_m: np.ndarray


def export(
    folder,
    systems=NOMINAL,
    orbits=None,
    start=datetime(2025, 3, 5, 12),
    seconds=4,
    place=ALPS,
    velocity_ecef_m_s=VELOCITY_ECEF_M_S,
    gnss=(),
    **suite,
):
    """A straight flight with a drifting receiver clock and no other error, as RINEX."""
    orbits = orbits or nominal_orbits(systems)
    quiet = {"range_noise_m": 0.0, "range_rate_noise_m_s": 0.0, "orbit_files": ("given",)}
    settings = GnssSettings(constellations=systems, **quiet | dict(gnss))
    sensors = SensorSuite(
        ImuSettings(), settings, seed=1, start_time=start, _orbits=orbits, **suite
    )
    start_ecef_m, epochs = np.array(pymap3d.geodetic2ecef(*place)), []
    for time_s in np.arange(float(seconds)):
        geodetic = pymap3d.ecef2geodetic(*start_ecef_m + time_s * velocity_ecef_m_s)
        ned_m_s = pymap3d.ecef2nedv(*velocity_ecef_m_s, *geodetic[:2])
        epochs += sensors.sense(Pose(*map(float, (time_s, *geodetic, *ned_m_s)))).gnss
    truth_ecef_m = start_ecef_m + np.outer([epoch.time_s for epoch in epochs], velocity_ecef_m_s)
    paths = folder / "flight.obs", folder / "flight.nav"
    write_rinex(paths, epochs, gps_seconds(start), orbits, truth_ecef_m)
    return Export(*paths, epochs, gps_seconds(start), truth_ecef_m)


def header_line(text, label):
    return f"{text:60}{label}\n"


def split(text):
    """The header's lines and the others, with their line ends."""
    lines = text.splitlines(keepends=True)
    end = 1 + next(k for k, line in enumerate(lines) if "END OF HEADER" in line)
    return lines[:end], lines[end:]


def observations_2(text):
    """RINEX 2.11, with blank types in between so that each record folds."""
    header, body = split(text)
    out = [header[0].replace("3.04", "2.11"), *(line for line in header if "TIME OF" in line)]
    out += [header_line("     6    C1    L1    L2    P2    S1    D1", "# / TYPES OF OBSERV")]
    out += [header[-1]]
    for k, line in enumerate(body):
        if line[0] == ">":
            names = "".join(record[:3] for record in body[k + 1 :][: int(line[32:35])])
            rows = [names[at : at + 36] for at in range(0, len(names), 36)]
            out.append(" " + line[4:35] + ("\n" + " " * 32).join(rows) + "\n")
        else:
            out.append(line[3:17] + "\n" + line[19:])
    return "".join(out)


def navigation_2(text, letter):
    """One system's records as RINEX 2.11, with Fortran's exponents."""
    header, body = split(text)
    out = [header_line(f"{2.11:9}{'':11}{'N' if letter == 'G' else 'G'}", "RINEX VERSION / TYPE")]
    for name, label in (("GPSA", "ION ALPHA"), ("GPSB", "ION BETA")):
        out += [header_line("  " + line[5:53], label) for line in header if line[:4] == name]
    out.append(header[-1])
    for line in body:
        if line[0] != " ":
            wanted = line[0] == letter
            line = f" {line[1:3]} {line[6:20]}{float(line[20:23]):5.1f}{line[23:]}"
        if wanted:
            out.append(line[1:].replace("E", "D"))
    return "".join(out)


def navigation_4(text):
    header, body = split(text)
    out = [header[0].replace("3.04", "4.01"), header[-1]]
    values = [float(word) for line in header if line[:3] == "GPS" for word in line[5:53].split()]
    cells = [body[0][4:23], *(f"{value:19.12E}" for value in values)]
    out += ["> ION G01 LNAV\n", *("    " + "".join(cells[k : k + 4]) + "\n" for k in (0, 4, 8))]
    messages = {"G": "LNAV", "R": "FDMA", "E": "INAV"}
    for k, line in enumerate(body):
        if line[0] != " ":
            out.append(f"> EPH {line[:3]} {messages[line[0]]}\n")
        out.append(line)
        if body[k - 3][0] == "R":
            out.append(f"{'':23}{0:19.12E}{2:19.12E}\n")
    return "".join(out)


ALMANAC_WEEK, ALMANAC_WEEK_S = 308, 61440.0


def _almanac_values(prn):
    """Eccentricity, inclination, node rate, root axis, node, perigee, anomaly and the clock."""
    return 0.01, 0.96, -8e-9, 5153.6, (prn % 6) - 2.5, 0.5, prn / 4.2 - 3, 1e-5 * prn, 3e-12


def yuma(count=24):
    titles = (
        *("ID", "Health", "Eccentricity", "Time of Applicability(s)", "Orbital Inclination(rad)"),
        *("Rate of Right Ascen(r/s)", "SQRT(A)  (m 1/2)", "Right Ascen at Week(rad)"),
        *("Argument of Perigee(rad)", "Mean Anom(rad)", "Af0(s)", "Af1(s/s)", "week"),
    )
    out = []
    for prn in range(1, count + 1):
        eccentricity, *rest = (f"{value:.10E}" for value in _almanac_values(prn))
        texts = f"{prn:02}", "000", eccentricity, ALMANAC_WEEK_S, *rest, ALMANAC_WEEK
        out.append(f"******** Week {ALMANAC_WEEK} almanac for PRN-{prn:02} ********\n")
        out += [f"{title + ':':27}{text}\n" for title, text in zip(titles, texts, strict=True)]
        out.append("\n")
    return "".join(out)


def sem(count=24):
    out = [f"{count} TEST.AL3\n {ALMANAC_WEEK} {ALMANAC_WEEK_S:.0f}\n"]
    for prn in range(1, count + 1):
        values = np.array(_almanac_values(prn))
        values[[1, 2, 4, 5, 6]] /= np.pi
        values[1] -= 0.3
        rows = "".join("".join(f" {v:.14E}" for v in row) + "\n" for row in values.reshape(3, 3))
        out.append(f"\n{prn}\n{40 + prn}\n0\n{rows}0\n11\n")
    return "".join(out)

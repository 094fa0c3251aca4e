"""An aircraft of the JSBSim flight dynamics model as a source of poses."""

import difflib
import math
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from gnssins.base.errors import GnssinsError, InputError
from gnssins.base.units import FOOT
from gnssins.geo.pose import Pose, pose_values

_LONGEST_STEP_S = 0.1
_LIFTING_RAD = math.radians(60)  # a thruster that points up more steeply carries the aircraft
# What marks a socket or a file. The inputs and outputs of a control law have none of these.
_CHANNEL_ATTRIBUTES = {"port", "protocol", "type", "rate", "name", "file"}


class JsbsimAircraft:
    """A JSBSim aircraft, trimmed for steady flight with its engines running and its gear up.

    It is loaded from a temporary copy without ``input`` and ``output`` elements, so it opens no
    socket and writes no file, and it prints nothing. JSBSim's properties are items:
    ``aircraft["fcs/rudder-cmd-norm"]``. A helicopter can only start at rest.

    Args:
        model: The aircraft's folder name, such as ``737`` or ``c172x``.
        start: Its time, place and velocity, in calm air. The trim finds the attitude. At rest,
            the aircraft stands braked on ground at this height, along this heading.
        step_s: The length of a frame.
        root: A folder with ``aircraft``, ``engine`` and ``systems``; left out, JSBSim's own.

    Attributes:
        fdm: The ``jsbsim.FGFDMExec``.
    """

    def __init__(
        self,
        model: str,
        start: Pose,
        *,
        step_s: float = 1 / 120,
        root: str | os.PathLike[str] | None = None,
    ) -> None:
        try:
            import jsbsim
        except ImportError:
            raise GnssinsError(
                "JSBSim is not installed: pip install '.[jsbsim]' in a clone"
            ) from None
        pose_values(start)
        if not 0 < step_s <= _LONGEST_STEP_S:
            raise InputError(f"step_s must be above 0 and at most {_LONGEST_STEP_S:g}: {step_s}")
        try:
            with _silenced(), tempfile.TemporaryDirectory(prefix="gnssins-") as folder:
                _copy_closed(Path(root or jsbsim.get_default_root_dir()), model, Path(folder))
                self.fdm = jsbsim.FGFDMExec(folder)
                self.fdm.set_dt(step_s)
                if not self.fdm.load_model(model):
                    raise jsbsim.BaseError("a file that it needs is missing or not well-formed")
                self._trim(start)
        except jsbsim.TrimFailureError:
            if self._has_lifting_rotor() and any((start.north_m_s, start.east_m_s, start.down_m_s)):
                raise InputError(
                    f"JSBSim cannot trim a helicopter such as the {model} in flight, at any "
                    "speed: start it at rest, on the ground, and lift off with its controls"
                ) from None
            raise InputError(
                f"JSBSim cannot trim the {model} at this start; choose a speed, a height and a "
                "climb that it can keep up"
            ) from None
        except jsbsim.BaseError as error:
            raise InputError(f"JSBSim cannot load the {model}: {str(error).strip()}") from None

    @staticmethod
    def pose_of(fdm: Any) -> Pose:
        """The pose of the centre of gravity in any ``jsbsim.FGFDMExec``."""
        return Pose(
            fdm.get_sim_time(),
            fdm["position/lat-geod-deg"],
            fdm["position/long-gc-deg"],
            fdm["position/geod-alt-ft"] * FOOT,
            fdm["velocities/v-north-fps"] * FOOT,
            fdm["velocities/v-east-fps"] * FOOT,
            fdm["velocities/v-down-fps"] * FOOT,
            fdm["attitude/phi-deg"],
            fdm["attitude/theta-deg"],
            fdm["attitude/psi-deg"],
        )

    @property
    def pose(self) -> Pose:
        return self.pose_of(self.fdm)

    def step(self) -> Pose:
        """Fly one frame, and give the pose at its end."""
        with _silenced():
            self.fdm.run()
        return self.pose

    def __getitem__(self, name: str) -> float:
        self._check_property(name)
        return float(self.fdm[name])

    def __setitem__(self, name: str, value: float) -> None:
        self._check_property(name)
        self.fdm[name] = value

    def _check_property(self, name: str) -> None:
        """JSBSim would make a new property of a misspelt one, and fly on without a word."""
        if not self.fdm.get_property_manager().hasNode(name):
            known = [entry.split()[0] for entry in self.fdm.get_property_catalog()]
            raise InputError(f"JSBSim has no property {name!r}{_hint(name, known)}")

    def _has_lifting_rotor(self) -> bool:
        name = "propulsion/engine/pitch-angle-rad"
        return self.fdm.get_property_manager().hasNode(name) and self.fdm[name] > _LIFTING_RAD

    def _trim(self, start: Pose) -> None:
        speed_m_s = math.hypot(start.north_m_s, start.east_m_s, start.down_m_s)
        flying = speed_m_s > 0
        course_deg = math.degrees(math.atan2(start.east_m_s, start.north_m_s))
        ground_m = min(0, start.height_m - 100) if flying else start.height_m
        settings = {
            "ic/lat-geod-deg": start.latitude_deg,
            "ic/long-gc-deg": start.longitude_deg,
            "ic/terrain-elevation-ft": ground_m / FOOT,
            "ic/h-agl-ft": (start.height_m - ground_m) / FOOT,
            "ic/psi-true-deg": course_deg if flying else start.heading_deg,
        }
        if flying:
            settings["ic/vt-fps"] = speed_m_s / FOOT
            settings["ic/gamma-deg"] = math.degrees(math.asin(-start.down_m_s / speed_m_s))
            settings["gear/gear-cmd-norm"] = 0
        else:
            settings["fcs/left-brake-cmd-norm"] = settings["fcs/right-brake-cmd-norm"] = 1
        for name, value in settings.items():
            self.fdm[name] = value
        self.fdm.run_ic()
        self.fdm["propulsion/set-running"] = -1
        self.fdm["simulation/do_simple_trim"] = 1 if flying else 2
        self.fdm.set_sim_time(start.time_s)


@contextmanager
def _silenced() -> Iterator[None]:
    """JSBSim prints a banner and reports, through a logger that all its users share."""
    import jsbsim

    logger = jsbsim.get_logger()
    jsbsim.set_logger(jsbsim.FGLogger())
    try:
        yield
    finally:
        jsbsim.set_logger(logger)


def _hint(name: str, known: list[str]) -> str:
    return "".join(f"; is it {close!r}?" for close in difflib.get_close_matches(name, known, n=1))


def _copy_closed(root: Path, model: str, copy: Path) -> None:
    """Copy an aircraft and the files that it may include, without sockets and data files."""
    models = [path.stem for path in root.glob("aircraft/*/*.xml") if path.stem == path.parent.name]
    if model not in models:
        raise InputError(f"{root / 'aircraft'} has no aircraft {model!r}{_hint(model, models)}")
    for folder in (root / "aircraft" / model, root / "engine", root / "systems"):
        for path in folder.rglob("*.xml"):
            try:
                tree = ElementTree.parse(path)
            except (ElementTree.ParseError, ValueError):
                continue  # what cannot be checked is left out, and JSBSim says if it needs it
            if tree.getroot().tag in ("input", "output"):
                continue
            for parent in tree.iter():
                for child in [*parent.findall("input"), *parent.findall("output")]:
                    if parent is tree.getroot() or _CHANNEL_ATTRIBUTES & set(child.attrib):
                        parent.remove(child)
            target = copy / path.relative_to(root)
            target.parent.mkdir(parents=True, exist_ok=True)
            tree.write(target, encoding="utf-8", xml_declaration=True)

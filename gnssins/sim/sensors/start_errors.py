"""The errors of the state from which a navigator starts."""

import numpy as np

from gnssins.base.arrays import Floats
from gnssins.geo.earth import local_frame
from gnssins.geo.pose import Pose, ecef_to_pose, pose_to_ecef, pose_values
from gnssins.geo.rotations import from_rotation_vector, multiply, rotate
from gnssins.geo.vectors import add


def displaced_pose(pose: Pose, errors_ned: Floats) -> Pose:
    """A pose with nine errors along or about north, east and down: m, m/s and rad."""
    values = pose_values(pose)
    position, velocity, body_to_ecef = pose_to_ecef(values)
    frame = local_frame(position)
    shift, push, turn = (rotate(frame, error) for error in np.reshape(errors_ned, (3, 3)).tolist())
    attitude = multiply(from_rotation_vector(turn), body_to_ecef)
    state = add(position, shift), add(velocity, push), attitude
    return Pose(*map(float, ecef_to_pose(values[0], state)))

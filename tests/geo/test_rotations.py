import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from gnssins.geo import rotations as r

angles = st.floats(-3.1, 3.1)
vectors = st.tuples(angles, angles, angles)
small_or_large = st.builds(np.multiply, vectors, st.sampled_from([1e-9, 3e-3, 0.57]))


def as_scipy(q):
    return Rotation.from_quat(q, scalar_first=True)


@given(small_or_large)
def test_rotation_vector_matches_scipy_and_comes_back(rotation):
    q = r.from_rotation_vector(rotation)
    expected = Rotation.from_rotvec(rotation).as_quat(scalar_first=True)
    np.testing.assert_allclose(q, expected, atol=1e-15)
    np.testing.assert_allclose(r.to_rotation_vector(q), rotation, atol=1e-14)
    np.testing.assert_allclose(r.to_rotation_vector(-np.array(q)), rotation, atol=1e-14)


@given(vectors, vectors, vectors)
def test_product_and_rotation_match_scipy(first, second, vector):
    p, q = r.from_rotation_vector(first), r.from_rotation_vector(second)
    expected = (as_scipy(p) * as_scipy(q).inv()).apply(vector)
    np.testing.assert_allclose(r.rotate(r.multiply(p, r.inverse(q)), vector), expected, atol=1e-13)


@given(angles, st.floats(-np.pi / 2, np.pi / 2), angles)
@example(0.3, np.pi / 2, 1.0)
@example(0.3, -np.pi / 2, 1.0)
def test_euler_angles_keep_the_rotation_even_nose_up(roll, pitch, heading):
    expected = Rotation.from_euler("ZYX", [heading, pitch, roll])
    q = r.from_euler(roll, pitch, heading)
    assert (as_scipy(q) * expected.inv()).magnitude() < 1e-14
    back = r.to_euler(q)
    assert (Rotation.from_euler("ZYX", back[::-1]) * expected.inv()).magnitude() < 1e-13
    assert 0 <= back[2] < 2 * np.pi

import os
from pathlib import Path

import pytest
from hypothesis import Phase, settings

# Shrinking a failure can take minutes, and the example that was found is seeded anyway.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=50,
    database=None,
    phases=(Phase.explicit, Phase.generate),
)
settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]

# The processes that tests start run this checkout, from any folder, as the tests do.
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))


@pytest.fixture(scope="session")
def data_dir():
    """The folder of public recordings, which are not part of the project."""
    folder = Path(os.environ.get("GNSSINS_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        reason = f"no recordings at {folder}: set GNSSINS_DATA"
        pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)
    return folder


@pytest.fixture(scope="session")
def cases_dir(data_dir):
    """Small inputs that each stand for a kind of fault; they lie beside the recordings."""
    return data_dir.parent / "cases"


@pytest.fixture(scope="session", autouse=True)
def calibration_cache(tmp_path_factory):
    """Keeps every test, and the processes that it starts, away from the user's own cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("GNSSINS_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield

from pathlib import Path

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

# Lower case, as nilearn respells the name on import and tests compare rcParams.
matplotlib.use("agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of real scans and reference results that lies beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("the folder ../shared of real scans and reference results is absent")
    return folder

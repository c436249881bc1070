import pytest

import rccm_prob as rp
from tests.release import record


@pytest.fixture(scope="session")
def released_files(tmp_path_factory):
    return record.unpack(record.ARCHIVE, tmp_path_factory.mktemp("format_1"))


@pytest.fixture(scope="session")
def saved(released_files):
    """The results that the release saved, as today's code opens them."""
    return {name: rp.load(path) for name, path in released_files.items()}

import pytest

import rccm_prob as rp
from tests.release import record, record_format_2


@pytest.fixture(scope="session")
def released_files(tmp_path_factory):
    return record.unpack(record.ARCHIVE, tmp_path_factory.mktemp("format_1"))


@pytest.fixture(scope="session")
def saved(released_files):
    """The results that the release saved, as today's code opens them."""
    return {name: rp.load(path) for name, path in released_files.items()}


@pytest.fixture(scope="session")
def format_2_files(tmp_path_factory):
    return record.unpack(record_format_2.ARCHIVE, tmp_path_factory.mktemp("format_2"))


@pytest.fixture(scope="session")
def saved_format_2(format_2_files):
    return {name: rp.load(path) for name, path in format_2_files.items()}

import pytest

from tests.release import record, record_format_2


@pytest.fixture(scope="session")
def released_files(tmp_path_factory):
    return record.unpack(record.ARCHIVE, tmp_path_factory.mktemp("format_1"))


@pytest.fixture(scope="session")
def saved(released_files):
    """The results that the release saved, as today's code opens them."""
    return record.opened(released_files)


@pytest.fixture(scope="session")
def format_2_files(tmp_path_factory):
    return record.unpack(record_format_2.ARCHIVE, tmp_path_factory.mktemp("format_2"))


@pytest.fixture(scope="session")
def saved_format_2(format_2_files):
    return record.opened(format_2_files)

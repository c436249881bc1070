"""A quick run of benchmarks/audit.py."""

import pytest

from benchmarks.audit import FAULTS, SOUND, objections


@pytest.mark.parametrize("name", [name for name in SOUND if "100 ROIs" not in name])
def test_a_sound_fit_passes_every_check(name):
    assert objections(SOUND[name], [0]) == [[]]


@pytest.mark.parametrize("name", [name for name in FAULTS if name != "shuffled at 100 ROIs"])
def test_a_planted_fault_trips_its_check(name):
    check, scenario = FAULTS[name]
    assert check in objections(scenario, [0])[0]

"""A quick run of benchmarks/audit.py."""

import pytest

from benchmarks.audit import FAULTS, SOUND, objections


def quick(cases):
    return [name for name in cases if "100 ROIs" not in name and "abide" not in name]


@pytest.mark.parametrize("name", quick(SOUND))
def test_a_sound_fit_passes_every_check(name):
    assert objections(SOUND[name], [0]) == [[]]


@pytest.mark.parametrize("name", quick(FAULTS))
def test_a_planted_fault_trips_its_check(name):
    check, scenario = FAULTS[name]
    assert check in objections(scenario, [0])[0]

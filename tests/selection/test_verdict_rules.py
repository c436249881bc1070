"""Each rule between held-out positions and the verdict, on people placed on a line by hand."""

from types import SimpleNamespace

import numpy as np
import pytest

from rccm_prob.data.persons import Persons
from rccm_prob.distributions.scores import ScoreMixture
from rccm_prob.subtypes.folds import Folds
from rccm_prob.subtypes.gaps import Gap
from rccm_prob.subtypes.verdict import Evidence


def people(count, scans_each=1):
    return SimpleNamespace(
        states=scans_each > 1, persons=Persons(np.arange(count).repeat(scans_each))
    )


def on_a_line(places, labels, scans):
    """The evidence from ten folds that all found these labels."""
    members = np.eye(labels.max() + 1)[labels]
    means = (places @ members / members.sum(axis=0))[:, None]
    mixture = ScoreMixture(means, np.empty((0, 1)), np.eye(1), np.zeros((1, len(means))))
    alike = members, mixture.discriminants(places[:, None]), means @ means.T
    held = scans.persons.index % 10 == np.arange(10)[:, None]
    return Evidence.of(Folds(held, *(np.stack([part] * 10) for part in alike)), members, scans)


def normal_groups(n_groups, apart, count, seed=0):
    labels = np.arange(count) * n_groups // count
    return np.random.default_rng(seed).normal(apart * labels), labels


def test_clusters_with_another_between_them_are_judged_through_it():
    evidence = on_a_line(*normal_groups(3, 7, 240), people(240))
    near, outer, other = (gap.depth for gap in evidence.gaps)
    assert outer == np.inf
    assert evidence.depths[0, 2] == max(near, other) < np.inf


def test_no_dip_is_not_yet_a_continuum_where_none_was_to_be_expected():
    found = [on_a_line(*normal_groups(2, 1.5, 200, seed), people(200)) for seed in range(40)]
    verdicts = [evidence.verdict for evidence in found if evidence.gaps[0].depth < 0]
    assert verdicts.count("too few") > verdicts.count("continuum") > 0


def test_copies_of_a_persons_scan_add_no_evidence():
    places, labels = normal_groups(2, 5, 80)
    once = on_a_line(places, labels, people(80)).gaps[0]
    often = on_a_line(places.repeat(4), labels.repeat(4), people(80, 4)).gaps[0]
    assert often.depth == pytest.approx(once.depth)
    assert once.depth > 2


@pytest.mark.parametrize(
    ("count", "is_noise", "verdict"),
    [(60, False, "continuum"), (58, False, "too few"), (60, True, "groups")],
)
def test_a_wide_separation_without_a_dip(count, is_noise, verdict):
    gap = Gap(-1.0, np.zeros(count), 4.5, 3.0, 4.0, is_filled=True)
    assert Evidence(people(count), np.full(2, count // 2), [gap], is_noise).verdict == verdict


@pytest.mark.parametrize(
    ("depth", "lead", "local"), [(3, 0.9, False), (3, 1.1, True), (1, 0.1, True)]
)
def test_rois_must_lead_only_groups_that_the_whole_brain_shows(depth, lead, local):
    whole, rois = (
        Evidence(people(80), np.full(2, 40), [Gap(depth, np.zeros(80), apart, 0, 4, False)])
        for apart in (5, 5 + lead)
    )
    assert rois.is_clearer_than(whole) == local

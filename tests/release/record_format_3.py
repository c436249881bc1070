"""One small result of each kind that format 3 added to. Running this wrote each archive, once."""

import warnings
from pathlib import Path

import rccm_prob as rp
from tests.release.record import QUIET, write_archive

ARCHIVE = Path(__file__).with_name("format_3.zip")
TARGET_ARCHIVE = Path(__file__).with_name("format_3_target.zip")
"""States whose features have a `model_feature_target`. Those of `ARCHIVE` have none."""
_PERSON = {"person": "participant_id"}
FITS = {
    "scores": {"adjust_for": ["site"], "n_factors": 1, **_PERSON},
    "unadjusted": {"n_factors": 1},
    "pooled": {"adjust_for": ["site"], "n_factors": 0, **_PERSON},
    "states": {"adjust_for": ["site"], "cluster_by": "scan", **_PERSON},
}


def cohorts(simulation):
    """The scans that are fitted, and those of a site that is only predicted."""
    cohort, away = rp.Cohort(simulation), simulation.site.values == "site-3"
    return cohort[~away], cohort[away]


def results():
    size = {"n_subjects": 36, "n_rois": 5, "n_samples": 60, "lambda2": 60, "n_visits": 2}
    simulation = rp.simulate(2, n_sites=3, n_factors=1, **size)
    made, (cohort, new) = {"simulation": simulation}, cohorts(simulation)
    for name, options in FITS.items():
        made[f"fit_{name}"] = rp.fit(cohort, 2, n_starts=3, **options, **QUIET)
        made[f"prediction_{name}"] = rp.predict(made[f"fit_{name}"], new)
    for name in ("scores", "states"):
        fit = made[f"fit_{name}"]
        made[f"posterior_{name}"] = rp.sample_posterior(fit, draws=20, chains=2, **QUIET)
    return made | {"subtype_test": rp.subtype_test(made["fit_scores"], **QUIET)}


if __name__ == "__main__":
    warnings.simplefilter("ignore", rp.RCCMWarning)
    made = results()
    states = {name: made[name] for name in ("simulation", "fit_states", "prediction_states")}
    for archive, kept in (ARCHIVE, made), (TARGET_ARCHIVE, states):
        if not archive.exists():
            write_archive(kept, archive)

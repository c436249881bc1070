"""One small result of each kind that format 2 added to. Running this wrote `format_2.zip`, once."""

import warnings
from pathlib import Path

import rccm_prob as rp
from tests.release.record import QUIET, write_archive

ARCHIVE = Path(__file__).with_name("format_2.zip")
FITS = {
    "whole": {"adjust_for": ["site", "age"], "n_factors": 2, "person": "participant_id"},
    "adjusted": {"adjust_for": ["site"], "n_factors": 0},
}


def cohorts(simulation):
    """The scans that are fitted, and those of a site that is only predicted."""
    cohort, away = rp.Cohort(simulation), simulation.site.values == "site-3"
    return cohort[~away], cohort[away]


def results():
    simulation = rp.simulate(
        2,
        n_subjects=36,
        n_rois=5,
        n_samples=60,
        lambda2=60,
        n_sites=3,
        covariates={"age": 0.05},
        n_factors=1,
        n_visits=[1, 2] * 18,
        lambda_visit=100,
    )
    made, (cohort, new) = {"simulation": simulation}, cohorts(simulation)
    for name, options in FITS.items():
        made[f"fit_{name}"] = rp.fit(cohort, 2, n_starts=3, **options, **QUIET)
        made[f"prediction_{name}"] = rp.predict(made[f"fit_{name}"], new)
    fit = made["fit_whole"]
    posterior = rp.sample_posterior(fit, draws=20, warmup=20, chains=2, **QUIET)
    return made | {
        "n_clusters": rp.select_n_clusters(cohort, [1, 2], **FITS["whole"], **QUIET),
        "subtype_test": rp.subtype_test(fit, **QUIET),
        "replication": rp.replication(fit, **QUIET),
        "posterior": posterior,
        "predictive": rp.posterior_predictive(posterior, replicates=20, **QUIET),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", rp.RCCMWarning)
    write_archive(results(), ARCHIVE)

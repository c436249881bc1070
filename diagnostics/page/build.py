"""`report`: put the audit, the figures and the methods on one page."""

import os
from pathlib import Path
from typing import Any

import jinja2
import matplotlib.style
import xarray as xr

from diagnostics.checks.outcome import STATUSES
from diagnostics.checks.summary import Selection, audit, by_kind, overall_status, verdict
from diagnostics.page import methods, sections
from diagnostics.page.blocks import cell
from diagnostics.page.files import checked_target, write_atomically


def report(
    fit: xr.Dataset,
    path: str | os.PathLike[str],
    *,
    stars: xr.Dataset | None = None,
    selection: Selection = None,
    stability: xr.Dataset | None = None,
    posterior: Any = None,
    predictive: Any = None,
    overwrite: bool = True,
) -> Path:
    """Write one HTML file that works offline, and return its path.

    The verdict comes first, then the figures, then the settings, versions and a methods paragraph.
    The keywords are those of `audit`; each adds its checks and figures. An existing file is
    replaced only once the new one is complete, and with `overwrite=False` not at all.
    """
    target = checked_target(path, overwrite)
    checks = audit(
        fit,
        stars=stars,
        selection=selection,
        stability=stability,
        posterior=posterior,
        predictive=predictive,
    )
    choices = by_kind(selection)
    # The page is white whatever style the user's own figures have.
    with matplotlib.style.context("default"):
        body = {
            "Networks": list(sections.networks(fit)),
            "Membership": list(sections.membership(fit, stability)),
            "Covariates": list(sections.covariates(fit)),
            "Starts": list(sections.starts(fit)),
            "Tuning": list(sections.tuning(stars, choices)),
            "Posterior": list(sections.posterior_figures(posterior, predictive)),
        }
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("diagnostics", "page"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = environment.get_template("report.html").render(
        headline=methods.headline(fit),
        status=overall_status(checks),
        verdict=verdict(checks),
        checks=sorted(checks.itertuples(), key=lambda check: -STATUSES.index(check.status)),
        cell=cell,
        sections={title: blocks for title, blocks in body.items() if blocks},
        settings=methods.settings(fit),
        dropped=methods.dropped_rois(fit),
        versions=methods.versions(fit),
        methods=methods.methods_paragraph(fit, stars, choices),
    )
    write_atomically(target, page)
    return target

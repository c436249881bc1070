"""What the tests beside this file compare: the public interface, and one result of each kind.

The release (commit fb77774) wrote `interface.json` and `format_1.zip` by running this file:

    PYTHONPATH=<the release's checkout> python tests/release/record.py

The tests run the same functions on today's code. A later format gets an archive of its own.
"""

import inspect
import json
import tempfile
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import typer

import diagnostics as dx
import rccm_prob as rp
from rccm_prob.cli.main import app

INTERFACE = Path(__file__).with_name("interface.json")
ARCHIVE = Path(__file__).with_name("format_1.zip")
QUIET = {"n_jobs": 1, "progress": False}
FITS = {
    "marginal": {"n_clusters": 2},
    "lasso": {"n_clusters": 2, "lambda1": 5, "lambda3": 2},
    "joint": {"n_clusters": 2, "method": "joint", "lambda1": 5, "lambda2": 100, "lambda3": 1},
    "one_cluster": {"n_clusters": 1, "effective_n": "nominal"},
}
# A user's column whose name a later release needs is renamed, as `weight` was in the release.
RENAMED = {"subject_person": "person", "subject_factor": "factor"}
_FITTED = 16


def parameters(function):
    """Arguments in order, each with its default, by how they may be passed."""
    kinds = {}
    for parameter in inspect.signature(function).parameters.values():
        if parameter.name != "self":
            bare = parameter.replace(annotation=parameter.empty)
            kinds.setdefault(parameter.kind.name.lower(), []).append(str(bare))
    return kinds


def public_callables():
    """Every exported function, class and method, by its dotted name."""
    found = {}
    for module in (rp, rp.datasets, dx):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            if inspect.isclass(value) and issubclass(value, Exception):
                continue
            if callable(value):
                found[path] = value
            if inspect.isclass(value):
                found |= {f"{path}.{method}": getattr(value, method) for method in _methods(value)}
    return found


def _methods(cls):
    inherited = {"fit_predict", "get_params", "set_params"}
    return [
        name
        for name, member in inspect.getmembers(cls, inspect.isroutine)
        if name in inherited or (_is_public(name) and member.__module__.startswith("rccm_prob"))
        # The hook through which stARS tunes a baseline takes and returns private types.
        if name != "path"
    ]


def _is_public(name):
    return not name.startswith("_")


def exports():
    return {module.__name__: list(module.__all__) for module in (rp, rp.datasets, dx)}


def ancestors():
    """The classes by which a program may catch each exception."""
    errors = (rp.InputError, rp.FitError, rp.RCCMWarning, dx.DiagnosticsError)
    return {error.__name__: [base.__name__ for base in error.__mro__[1:-2]] for error in errors}


def attributes(simulation):
    """What an object of each class offers beside its methods."""
    cohort, means = cohorts(simulation)[0], np.stack([np.eye(2)] * 2)
    objects = (
        cohort,
        rp.RCCM(n_starts=1, n_jobs=1).fit(cohort),
        rp.GLassoKMeans(),
        rp.WardGGL(),
        rp.GaussianLikelihood(means[0]),
        rp.Wishart(means[0], 5),
        rp.WishartMixture([0.5, 0.5], means, 5),
        rp.MarginalLikelihood([0.5, 0.5], means, 5),
    )
    return {
        type(one).__name__: [
            name for name in filter(_is_public, dir(one)) if not callable(getattr(one, name))
        ]
        for one in objects
    }


def command_line():
    """Each flag or argument of each command, with the number of values it takes and its default."""
    root = typer.main.get_command(app)
    commands = {"rccm-prob": root} | {f"rccm-prob {name}": c for name, c in root.commands.items()}
    return {
        name: [
            _usage(spelling, option)
            for option in command.params
            for spelling in (*option.opts, *option.secondary_opts)
        ]
        for name, command in commands.items()
    }


def _usage(spelling, option):
    if option.param_type_name == "argument":
        return "ARGUMENT..." if option.nargs == -1 else "ARGUMENT"
    value = "" if option.is_flag else " VALUE..." if option.multiple else " VALUE"
    return spelling + value + (" (required)" if option.required else f" = {option.default}")


def cohorts(simulation):
    """The subjects that are fitted, with tables attached, and those that are only predicted."""
    order = np.random.RandomState(0).permutation(simulation.sizes["subject"])
    series = list(simulation.series.values[order])
    subjects, rois = [f"sujet-é{k:02}" for k in range(_FITTED)], ["PCC", "mPFC", "海馬", "IPL"]
    subject_info = pd.DataFrame(
        {
            "site": ["Köln", "Szeged"] * 8,
            "age": np.linspace(20, 65, _FITTED),
            "weight": np.arange(60, 60 + _FITTED),
            "patient": [True, True, False, False] * 4,
            "person": [f"p{k // 2}" for k in range(_FITTED)],
            "factor": ["a", "b", "b", None] * 4,
        },
        index=subjects,
    )
    places = [[0, -52, 26], [0, 52, -6], [26, -20, -14], [-46, -66, 30]]
    roi_info = pd.DataFrame(places, index=rois, columns=list("xyz")).assign(network=list("DDLD"))
    fitted = rp.Cohort(
        series[:_FITTED], subjects=subjects, rois=rois, subject_info=subject_info, roi_info=roi_info
    )
    return fitted, rp.Cohort(series[_FITTED:], rois=rois)


def simulate():
    return rp.simulate(2, n_subjects=20, n_rois=4, n_samples=80, autocorrelation=0.2, seed=3)


def results(simulation):
    """One result of every kind that `save` takes."""
    cohort, new = cohorts(simulation)
    made = {}
    with warnings.catch_warnings():
        # Grids and chains this short draw warnings.
        warnings.simplefilter("ignore", rp.RCCMWarning)
        for name, options in FITS.items():
            made[f"fit_{name}"] = rp.fit(cohort, n_starts=3, **options, **QUIET)
            made[f"prediction_{name}"] = rp.predict(made[f"fit_{name}"], new)
        fit, grid = made["fit_marginal"], {"lambda1": [2, 8, 20], **QUIET}
        posterior = rp.sample_posterior(fit, draws=40, warmup=40, chains=2, **QUIET)
        return made | {
            "criteria": rp.information_criteria(fit),
            "n_clusters": rp.select_n_clusters(cohort, [1, 2, 3], n_references=2, **QUIET),
            "gap": rp.gap_statistic(cohort, [1, 2, 3], n_references=2, **QUIET),
            "stars": rp.stars(cohort, 2, n_subsamples=3, **grid),
            "cross_validation": rp.cross_validate(cohort, 2, n_folds=2, **grid),
            "stability": rp.stability(fit, n_resamples=3, **QUIET),
            "baseline": rp.GLassoKMeans().fit(cohort, 2, lambda1=0.1),
            "posterior": posterior,
            "posterior_with_subjects": rp.sample_posterior(
                made["fit_joint"], draws=8, warmup=20, chains=2, keep_subjects=True, **QUIET
            ),
            "predictive": rp.posterior_predictive(posterior, replicates=20, **QUIET),
        }


def diagnose(function, saved):
    """Call a function of `diagnostics`, giving each argument the result that it is named for."""
    result_of = {"plot_criteria": "n_clusters", "plot_cross_validation": "cross_validation"}
    arguments = saved | {
        "fit": saved["fit_marginal"],
        "covariate": "site",
        "result": saved[result_of.get(function.__name__, "gap")],
        "selection": [saved[name] for name in ("n_clusters", "gap", "cross_validation")],
    }
    wanted = inspect.signature(function).parameters
    return function(**{name: arguments[name] for name in wanted if name in arguments})


def tables(saved, names):
    """The columns of these functions' tables, and the names of the audit's checks."""
    made = {name: diagnose(getattr(dx, name), saved) for name in names}
    columns = {
        name: [RENAMED.get(column, str(column)) for column in table.columns]
        for name, table in made.items()
        if isinstance(table, pd.DataFrame)
    }
    scores = rp.scores(rp.fit(saved["simulation"], 2, n_starts=1, **QUIET), saved["simulation"])
    return columns | {"audit checks": list(made["audit"].index), "scores": list(scores.index)}


def _interface(saved):
    others = ("plot_", "report", "verdict", "DiagnosticsError")
    return {
        "exports": exports(),
        "parameters": {name: parameters(value) for name, value in public_callables().items()},
        "ancestors": ancestors(),
        "attributes": attributes(saved["simulation"]),
        "command_line": command_line(),
        "tables": tables(saved, [name for name in dx.__all__ if not name.startswith(others)]),
    }


def write_interface(sections, target):
    blocks = [
        f'"{title}": {{\n'
        + ",\n".join(f'  "{name}": {json.dumps(entry)}' for name, entry in section.items())
        + "\n}"
        for title, section in sections.items()
    ]
    with target.open("x") as file:
        file.write("{\n" + ",\n".join(blocks) + "\n}\n")


def unpack(archive, folder):
    with zipfile.ZipFile(archive) as packed:
        packed.extractall(folder)
    return {path.stem: path for path in folder.iterdir()}


def opened(files):
    return {name: rp.load(path) for name, path in files.items()}


def write_archive(saved, target):
    # Most of a small netCDF file is padding.
    with (
        tempfile.TemporaryDirectory() as folder,
        zipfile.ZipFile(target, "x", zipfile.ZIP_LZMA) as archive,
    ):
        for name, result in saved.items():
            rp.save(result, path := Path(folder, f"{name}.nc"))
            archive.write(path, path.name)


if __name__ == "__main__":
    simulation = simulate()
    everything = {"simulation": simulation} | results(simulation)
    write_interface(_interface(everything), INTERFACE)
    write_archive(everything, ARCHIVE)

"""A program written against any release keeps working. Additions are allowed."""

import pytest
import xarray as xr

import diagnostics as dx
from rccm_prob.results.inference import as_tree
from tests.release import record, record_format_2, record_interface

RECORDS = record_interface.records()
pytestmark = pytest.mark.filterwarnings("ignore::rccm_prob.RCCMWarning")


@pytest.fixture(params=RECORDS)
def released(request):
    return RECORDS[request.param]


def test_every_release_is_recorded():
    assert {"interface", "interface_0.2.0"} <= RECORDS.keys()


def lost(released, today):
    missing = {
        owner: [entry for entry in entries if entry not in today.get(owner, ())]
        for owner, entries in released.items()
    }
    return {owner: entries for owner, entries in missing.items() if entries}


def broken_calls(released, today):
    """The arguments that a call written for the `released` parameters would now get wrong."""
    old, new = (kinds.get("positional_or_keyword", []) for kinds in (released, today))
    by_name = new + today.get("keyword_only", [])
    old_keywords = released.get("keyword_only", [])

    def kept(argument, candidates):
        # A required argument may gain a default.
        return any(argument in (other, other.partition("=")[0]) for other in candidates)

    return [
        *(argument for k, argument in enumerate(old) if not kept(argument, new[k : k + 1])),
        *(argument for argument in old_keywords if not kept(argument, by_name)),
        *(added for added in by_name if "=" not in added and added not in old + old_keywords),
        *(kind for kind in ("var_positional", "var_keyword") if kind in released.keys() - today),
    ]


@pytest.mark.parametrize(
    ("today", "broken"),
    [
        (lambda a, b=1, new=0, *, c=2, other=None, **options: 0, []),
        (lambda a=0, b=1, c=2, **options: 0, []),
        (lambda a, new=0, b=1, *, c=2, **options: 0, ["b=1"]),
        (lambda a, *, b=1, c=2, **options: 0, ["b=1"]),
        (lambda a, b=1, *, c=3, **options: 0, ["c=2"]),
        (lambda a, b=1, *, c=2, new, **options: 0, ["new"]),
        (lambda a, b=1, *, c=2: 0, ["var_keyword"]),
    ],
)
def test_the_comparison_tells_an_addition_from_a_break(today, broken):
    released = record.parameters(lambda a, b=1, *, c=2, **options: 0)
    assert broken_calls(released, record.parameters(today)) == broken


def test_functions_and_methods_take_the_released_arguments(released):
    today = record.public_callables()
    assert not released["parameters"].keys() - today
    broken = {
        name: broken_calls(parameters, record.parameters(today[name]))
        for name, parameters in released["parameters"].items()
    }
    assert not {name: arguments for name, arguments in broken.items() if arguments}


@pytest.mark.parametrize("section", ["exports", "ancestors", "command_line"])
def test_names_exceptions_and_flags_remain(released, section):
    assert not lost(released[section], getattr(record, section)())


def test_commands_require_nothing_new(released):
    added = lost(record.command_line(), released["command_line"])
    assert not [
        (command, usage)
        for command in released["command_line"]
        for usage in added.get(command, ())
        if "required" in usage
    ]


def test_objects_keep_their_attributes(saved):
    today = record.attributes(saved["simulation"])
    for name, released in RECORDS.items():
        assert not lost(released["attributes"], today), name


def test_tables_keep_their_columns_and_the_audit_its_checks(saved):
    tables = RECORDS["interface"]["tables"]
    assert not lost(tables, record.tables(saved, [name for name in tables if name in dx.__all__]))


def test_so_they_do_with_covariates_and_persons(saved_format_2):
    later = [released["adjusted_tables"] for name, released in RECORDS.items() if "_" in name]
    functions = {name for tables in later for name in tables if name in dx.__all__}
    today = record_interface.adjusted_tables(saved_format_2, functions)
    for tables in later:
        assert not lost(tables, today)


def layout(result):
    """Attributes, and each variable with its dimensions and kind of value, group by group."""
    groups = {"/": result} if isinstance(result, xr.Dataset) else as_tree(result).to_dict()
    return [
        *((path, name) for path, group in groups.items() for name in group.attrs),
        *(
            (
                path,
                record.RENAMED.get(name, name),
                variable.dims,
                variable.dtype.kind.replace("O", "U"),
            )
            for path, group in groups.items()
            for name, variable in group.variables.items()
            # A posterior's working copy of the fit's parameters, which only its replicates read.
            if not name.startswith("fit_model_")
        ),
    ]


def lost_from_results(files, today):
    released = {
        name: layout(xr.load_datatree(path, engine="h5netcdf")) for name, path in files.items()
    }
    return lost(released, {name: layout(result) for name, result in today.items()})


def test_new_results_have_the_released_variables_dimensions_and_attributes(saved, released_files):
    today = {"simulation": record.simulate()} | record.results(saved["simulation"])
    assert not lost_from_results(released_files, today)


def test_so_have_those_with_covariates_and_persons(format_2_files):
    assert not lost_from_results(format_2_files, record_format_2.results())

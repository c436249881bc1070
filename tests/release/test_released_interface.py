"""A program written against the release keeps working. Additions are allowed."""

import json

import pytest
import xarray as xr

import diagnostics as dx
from rccm_prob.results.inference import as_tree
from tests.release import record

RELEASED = json.loads(record.INTERFACE.read_text())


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


def test_functions_and_methods_take_the_released_arguments():
    today = record.public_callables()
    assert not RELEASED["parameters"].keys() - today
    broken = {
        name: broken_calls(released, record.parameters(today[name]))
        for name, released in RELEASED["parameters"].items()
    }
    assert not {name: arguments for name, arguments in broken.items() if arguments}


@pytest.mark.parametrize("section", ["exports", "ancestors", "command_line"])
def test_names_exceptions_and_flags_remain(section):
    assert not lost(RELEASED[section], getattr(record, section)())


def test_commands_require_nothing_new():
    added = lost(record.command_line(), RELEASED["command_line"])
    assert not [
        (command, usage)
        for command in RELEASED["command_line"]
        for usage in added.get(command, ())
        if "required" in usage
    ]


def test_objects_keep_their_attributes(saved):
    assert not lost(RELEASED["attributes"], record.attributes(saved["simulation"]))


def test_tables_keep_their_columns_and_the_audit_its_checks(saved):
    functions = [name for name in RELEASED["tables"] if name in dx.__all__]
    assert not lost(RELEASED["tables"], record.tables(saved, functions))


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
        ),
    ]


def test_new_results_have_the_released_variables_dimensions_and_attributes(saved, released_files):
    today = {"simulation": record.simulate()} | record.results(saved["simulation"])
    released = {
        name: layout(xr.load_datatree(path, engine="h5netcdf"))
        for name, path in released_files.items()
    }
    assert not lost(released, {name: layout(result) for name, result in today.items()})

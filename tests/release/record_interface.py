"""Record the public interface of a release, once, as `interface_<version>.json`:

    python -m tests.release.record_interface

`interface.json` is 0.1's. Every record is tested against today's code.
"""

import inspect
import json
import tempfile
import warnings
from pathlib import Path

import pandas as pd

import diagnostics as dx
import rccm_prob as rp
from tests.release import record, record_format_2

_NO_TABLE = ("plot_", "report", "verdict", "DiagnosticsError")
_NEED_LONGER_CHAINS = ("pareto_k", "sampler_health")  # 0.1's record has their columns.


def records():
    paths = sorted(Path(__file__).parent.glob("interface*.json"))
    return {path.stem: json.loads(path.read_text("utf-8")) for path in paths}


def adjusted_tables(saved, names):
    """As `record.tables`, for the results of format 2, which have covariates and persons."""
    arguments = saved | {
        "fit": saved["fit_whole"],
        "covariate": "site",
        "selection": saved["n_clusters"],
        "subtypes": saved["subtype_test"],
    }
    columns = {}
    for name in names:
        wanted = inspect.signature(function := getattr(dx, name)).parameters
        table = function(**{key: arguments[key] for key in wanted if key in arguments})
        if isinstance(table, pd.DataFrame):
            columns[name] = list(map(str, table.columns))
        if name == "audit":
            columns["audit checks"] = list(table.index)
    return columns


def _opened(archive):
    with tempfile.TemporaryDirectory() as folder:
        return record.opened(record.unpack(archive, Path(folder)))


def interface():
    plain, adjusted = _opened(record.ARCHIVE), _opened(record_format_2.ARCHIVE)
    functions = [
        name for name in dx.__all__ if not name.startswith(_NO_TABLE + _NEED_LONGER_CHAINS)
    ]
    callables = record.public_callables()
    return {
        "exports": record.exports(),
        "parameters": {name: record.parameters(value) for name, value in callables.items()},
        "ancestors": record.ancestors(),
        "attributes": record.attributes(plain["simulation"]),
        "command_line": record.command_line(),
        "adjusted_tables": adjusted_tables(adjusted, functions),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", rp.RCCMWarning)
    target = Path(__file__).with_name(f"interface_{rp.__version__}.json")
    record.write_interface(interface(), target)

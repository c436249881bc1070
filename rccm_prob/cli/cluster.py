"""Hand a command's parallel work to a Dask scheduler."""

from collections.abc import Iterator
from contextlib import contextmanager

from rccm_prob.errors import InputError

_CONNECT_SECONDS = 10


@contextmanager
def on_scheduler(address: str | None) -> Iterator[None]:
    if address is None:
        yield
        return
    import joblib

    try:
        from distributed import Client
    except ImportError as error:
        raise InputError("--scheduler needs Dask: pip install 'dask[distributed]'") from error
    try:
        client = Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answered at {address} ({error}). Start one with `dask scheduler`, "
            "and give the address that it prints."
        ) from error
    with client, joblib.parallel_config(backend="dask"):
        yield

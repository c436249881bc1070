"""Write the page so that an interruption leaves the old file or the new one, never a part."""

import os
import uuid
from pathlib import Path

from diagnostics.errors import DiagnosticsError


def checked_target(path: str | os.PathLike[str], overwrite: bool) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise DiagnosticsError(f"path must be a file name; got {type(path).__name__}.")
    target = Path(path).expanduser()
    if target.is_dir():
        raise DiagnosticsError(f"{target} is a folder; give a file name, such as report.html.")
    if target.suffix.lower() == ".nc":
        raise DiagnosticsError(f"{target} is a name for a result; end the report's in .html.")
    if not overwrite and target.exists():
        raise DiagnosticsError(f"{target} exists; choose another name or pass overwrite=True.")
    return target


def write_atomically(target: Path, text: str) -> None:
    destination = target.resolve()
    scratch = destination.with_name(f".{uuid.uuid4().hex[:12]}.partial")
    try:
        destination.parent.mkdir(parents=True, exist_ok=True)
        try:
            with scratch.open("x", encoding="utf-8", errors="replace") as stream:
                stream.write(text)
                stream.flush()
                os.fsync(stream.fileno())
            scratch.replace(destination)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        reason = error.strerror or error
        raise DiagnosticsError(
            f"Could not write {target}: {reason}. Choose another place."
        ) from error

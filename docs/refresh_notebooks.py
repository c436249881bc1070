"""Run the notebooks that are named, or all, and store their outputs.

They run in a temporary folder, so that the files they write stay out of the repository. The
figure of the cell tagged "readme" becomes the README's picture.
"""

import sys
from base64 import b64decode
from pathlib import Path
from tempfile import TemporaryDirectory

import nbformat
from nbclient import NotebookClient

ROOT = Path(__file__).resolve().parents[1]
PICTURE = ROOT / "docs" / "real_scans.png"


def refresh(path: Path) -> None:
    notebook = nbformat.read(path, as_version=4)
    with TemporaryDirectory() as folder:
        resources = {"metadata": {"path": folder}}
        NotebookClient(notebook, resources=resources, record_timing=False).execute()
    nbformat.write(notebook, path)
    for cell in notebook.cells:
        if "readme" in cell.metadata.get("tags", []):
            PICTURE.write_bytes(b64decode(cell.outputs[-1].data["image/png"]))


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:] or sorted(ROOT.glob("notebooks/*.ipynb"))):
        print(path.name)
        refresh(path)

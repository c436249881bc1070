"""The .netcc matrices of AFNI's 3dNetCorr."""

import re
from pathlib import Path

import numpy as np

from rccm_prob.errors import InputError, name_some
from rccm_prob.readers.scan import Options, Scan, reporting_damage
from rccm_prob.readers.sheets.decoding import read_text

NETCC_MARK = re.compile(rb"#\s*\d+\s*#\s*Number of network ROIs")


def read_netcc(path: Path, options: Options) -> list[Scan]:
    """The correlations. Each block is a comment that names it, and the rows below."""
    blocks: dict[str, list[str]] = {}
    for line in filter(str.strip, read_text(path, options).splitlines()):
        if line.startswith("#") or not blocks:
            rows = blocks.setdefault(line.strip("# \t"), [])
        else:
            rows.append(line)
    titles = list(blocks)
    if "CC" not in blocks:
        raise InputError(f"{path} has no matrix of correlations (CC). Run 3dNetCorr again.")
    with reporting_damage(path, "a .netcc file"):
        size = int(titles[0].split()[0])
        values = np.array([row.split() for row in blocks["CC"]], dtype=float).reshape(size, size)
        # A row of labels, which old versions lack, stands above the row of numbers.
        top = blocks[titles[titles.index("CC") - 1]][0]
        names = top.split() if len(top.split()) == size else [*map(str.strip, top.split("\t"))]
        if len(names) != size:
            raise ValueError(f"{len(names)} labels for {size} ROIs")
    if others := titles[titles.index("CC") + 1 :]:
        options.notes.add(path, f"read the correlations, and left out {name_some(others)}.")
    return [Scan(values, path, names, names, oriented=True, fisher_z=False)]

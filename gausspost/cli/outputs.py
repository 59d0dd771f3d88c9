"""The files that commands write. Each path is tried before the slow work begins."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import GaussPostError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PICTURES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg")
# Endings that promise a format. Any other, or none, is the user's own affair.
_FORMATS = {
    *_PICTURES,
    *(".json", ".csv", ".tsv", ".tex", ".md", ".html", ".xml", ".yaml", ".yml", ".ecsv"),
    *(".xlsx", ".xls", ".ods", ".docx", ".doc", ".odt", ".rtf", ".gz", ".bz2", ".xz", ".zip"),
    *(".npy", ".npz", ".h5", ".hdf5", ".hdf", ".nc", ".fits", ".parquet", ".feather", ".mat"),
    *(".pkl", ".pickle", ".rds"),
}


def claim(
    output: str | Path,
    inputs: Iterable[str | Path] = (),
    endings: Sequence[str] = (".json", ".json.gz"),
) -> Path:
    """The path of an output that can be written, and that is no input by any name or link.

    ``endings`` are those of the formats that the command writes.
    """
    from ..storage.files import as_path, require_writable

    path = as_path(output)
    for each in map(as_path, inputs):
        if os.path.exists(path) and os.path.exists(each) and os.path.samefile(path, each):
            raise GaussPostError(f"the output {path} is one of the inputs; choose another path")
    if path.suffix.lower() in _FORMATS and not path.name.lower().endswith(tuple(endings)):
        raise GaussPostError(
            f"this command cannot write {path} as a {path.suffix} file; end the name with one of "
            f"{', '.join(endings)}"
        )
    require_writable(path)
    return path


def claim_picture(output: str | Path, inputs: Iterable[str | Path] = ()) -> Path:
    path = claim(output, inputs, _PICTURES)
    if path.suffix.lower() not in _PICTURES:
        raise GaussPostError(
            f"{path} does not name a kind of picture; end it with one of {', '.join(_PICTURES)}"
        )
    import matplotlib

    matplotlib.use("Agg")  # a login node may have a display that cannot be reached
    return path


def save_picture(figure: "Figure", path: Path) -> None:
    import matplotlib.pyplot as plt

    from ..storage.files import replacing

    with replacing(path) as temporary:
        figure.savefig(temporary, format=path.suffix[1:].lower(), dpi=130, bbox_inches="tight")
    plt.close(figure)

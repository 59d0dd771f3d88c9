"""From a file, a root or a folder to the files of one run."""

import difflib
import os
import re
from dataclasses import dataclass, replace
from pathlib import Path

from ..errors import GaussPostError
from .run import listed
from .text.lines import cells_of, head_of, is_row

_PACKED = r"(?:\.gz|\.bz2|\.xz)?"
_CHAIN = re.compile(rf"(?P<stem>.+)\.(?P<kind>txt|csv){_PACKED}")
_NUMBERED = re.compile(r"(?P<root>.+)[._-](?P<number>\d+)")
_OTHER_DATA = re.compile(
    rf".+\.(h5|hdf5|hdf|parquet|fits|nc|npy|npz|tsv|dat){_PACKED}|.+_result\.json{_PACKED}"
)
_YAML = (".updated.yaml", ".updated.yml", "__full.yaml", ".input.yaml", ".input.yml")
_NESTED_MARKS = (
    ".stats",
    "stats.dat",
    "_dead-birth.txt",
    "dead-birth.txt",
    "_dead.txt",
    "_phys_live.txt",
    "phys_live.points",
    "post_equal_weights.dat",
    "_equal_weights.txt",
    "ev.dat",
)
_DESCRIPTIONS = (".paramnames", ".ranges", ".properties.ini", ".inputparams", *_YAML)
_UNREAD = (
    ".covmat",
    ".progress",
    ".checkpoint",
    "_phys_live-birth.txt",
    "phys_live-birth.txt",
    "summary.txt",
)
_DEAD = ("_dead-birth.txt", "dead-birth.txt")
_STAN_EXTRAS = re.compile(r".+[-_](stdout|stderr|profile|diagnostic)([-_]\d+)?\.(txt|csv)")
_PTMCMC = re.compile(rf"chain_([\d.]+|hot)\.txt{_PACKED}")
_SIDES = (*_DESCRIPTIONS, *_NESTED_MARKS, ".logZ")


@dataclass(frozen=True)
class Files:
    """The files that hold the samples, and the root that their side files share."""

    root: Path
    chains: list[Path]
    kind: str = ""
    """The layout, where the names of the files settle it."""
    others: tuple[Path, ...] = ()
    """The side files of such a layout, whether or not they are there."""

    def side(self, ending: str) -> Path | None:
        paths = [Path(f"{self.root}{ending}")]
        if self.kind == "bare":  # Cobaya's output into a folder, with no prefix
            paths = [self.root / ending.lstrip(".")]
        elif ending in (".paramnames", ".ranges") and self.root.name.endswith(("-", "_")):
            paths.append(Path(f"{str(self.root)[:-1]}{ending}"))  # as is usual with MultiNest
        return next(filter(os.path.isfile, paths), None)

    @property
    def yaml(self) -> Path | None:
        return next(filter(None, map(self.side, _YAML)), None)

    @property
    def nested_marks(self) -> list[Path]:
        return list(filter(None, map(self.side, _NESTED_MARKS)))

    @property
    def log_param(self) -> Path | None:
        """MontePython's description of every run in a folder."""
        path = self.root.parent / "log.param"
        named = not self.chains or re.search(r"__(\d+|accepted)\.txt", self.chains[0].name)
        if self.root.parent.name == "NS" and not self.kind:
            path, named = self.root.parent.parent / "log.param", True
        return path if named and os.path.isfile(path) else None

    @property
    def described(self) -> bool:
        return any(map(self.side, _DESCRIPTIONS)) or bool(self.nested_marks or self.log_param)

    @property
    def all(self) -> list[Path]:
        sides = filter(None, [*map(self.side, _SIDES), self.log_param])
        return [*self.chains, *sides, *filter(os.path.isfile, self.others)]

    def head(self, encoding: str | None) -> list[str]:
        """The first lines of the first file that holds any samples."""
        for path in self.chains:
            head = head_of(path, encoding)
            if any(map(is_row, head)):
                return head
        raise GaussPostError(
            f"{self.chains[0]} holds no samples: it is empty, or the run has yet to write any"
        )

    def first_rows(self, encoding: str | None) -> list[list[str]]:
        return [cells_of(line, None) for line in self.head(encoding) if is_row(line)]

    def width(self, encoding: str | None) -> int:
        return len(self.first_rows(encoding)[0])


def locate(source: str | os.PathLike[str], alone: bool = False) -> Files:
    """One file of a described run stands for the whole run, unless it is to be read ``alone``."""
    try:
        path = Path(os.path.expanduser(os.fsdecode(source)))
        if os.path.isfile(path):
            return _of_file(path, alone)
        if not os.fspath(source):
            raise GaussPostError("the path is empty; give a chain file, root or folder")
        is_folder = path.name in ("", "..") or os.fsdecode(source).endswith(("/", os.sep))
        for ending in () if is_folder else ("", "-"):
            if (files := _of_root(path.with_name(path.name + ending))).chains:
                return files
        if os.path.isdir(path):
            return _of_folder(path)
        there = {re.sub(r"([._-]\d+)?\.txt$|\.paramnames$", "", n) for n in _names_in(path.parent)}
        near = difflib.get_close_matches(path.name, there - {path.name})
    except OSError as error:
        raise GaussPostError(f"cannot read {source}: {error.strerror or error}") from None
    hint = f"; did you mean {path.parent / near[0]}?" if near else ""
    raise GaussPostError(f"there is no file, folder or chain root {path}{hint}")


def files_at(root: str) -> Files:
    """The side files of a root that another library has read."""
    return Files(Path(root), [], "bare" if root.endswith(("/", os.sep)) else "")


def siblings_of(path: Path) -> Files | None:
    """The files numbered like this one, if there are others."""
    match = _CHAIN.fullmatch(path.name)
    numbered = _NUMBERED.fullmatch(match["stem"]) if match else None
    files = _of_root(path.with_name(numbered["root"])) if numbered else None
    return files if files and len(files.chains) > 1 else None


def _names_in(folder: Path) -> list[str]:
    if not os.path.isdir(folder):
        return []
    names = sorted(entry.name for entry in os.scandir(folder) if entry.is_file())
    return [name for name in names if name[0] != "." or name.startswith(".post.")]


def _laid_out(folder: Path) -> Files | None:
    """A run that has a folder to itself, with files of fixed names."""
    names = _names_in(folder)
    chains = [folder / name for name in names if re.fullmatch(rf"\d+\.txt{_PACKED}", name)]
    if chains and {"updated.yaml", "input.yaml"} & set(names):
        return Files(folder, sorted(chains, key=lambda path: int(path.name.split(".")[0])), "bare")
    cold = [folder / name for name in names if re.fullmatch(rf"chain_1(\.0)?\.txt{_PACKED}", name)]
    if cold and {"pars.txt", "jumps.txt"} & set(names) and "chain.paramnames" not in names:
        return Files(folder, cold[:1], "ptmcmc", (folder / "pars.txt", folder / "priors.txt"))
    summary, chain = folder / "info/results.json", folder / "chains/weighted_post.txt"
    if os.path.isfile(summary) and os.path.isfile(chain):
        cube = chain.with_name("weighted_post_untransformed.txt")
        return Files(folder, [chain], "ultranest", (summary, cube))
    return None


def _of_file(path: Path, alone: bool) -> Files:
    if path.name == "log.param":
        return _of_folder(path.parent)
    if (run := _laid_out(path.parent) or _laid_out(path.absolute().parent.parent)) is not None:
        if run.kind == "ptmcmc" and path.parent == run.root and _PTMCMC.fullmatch(path.name):
            return replace(run, chains=[path])
        if any(map(path.samefile, run.all)):
            return replace(run, chains=[path]) if alone and path in run.chains else run
    if path.name == "weighted_post_untransformed.txt":
        raise GaussPostError(f"{path} holds points of the unit cube; read weighted_post.txt")
    for ending in (*_SIDES, *_UNREAD):
        if path.name.endswith(ending) and path.name != ending:
            for dash in ("", "-"):
                files = _of_root(path.with_name(path.name.removesuffix(ending) + dash))
                if files.chains:
                    return files
            if ending in _DESCRIPTIONS or ending.endswith(("birth.txt", "live.txt", "dead.txt")):
                raise GaussPostError(
                    f"{path} belongs to a run whose samples are not here: there is no "
                    f"{path.name.removesuffix(ending)}.txt, and no numbered file of that name"
                )
    match = _CHAIN.fullmatch(path.name)
    if not match or match["kind"] != "txt":
        return Files(path, [path])
    own = Files(path.with_name(match["stem"]), [path])
    if (numbered := _NUMBERED.fullmatch(match["stem"])) and not any(map(own.side, _SIDES)):
        run = Files(path.with_name(numbered["root"]), [path])
        if run.described:
            return (
                run if alone else _of_folder(path.parent) if run.log_param else _of_root(run.root)
            )
    return own


def _of_root(root: Path, names: list[str] | None = None) -> Files:
    found: dict[tuple[str, int], Path] = {}
    for name in _names_in(root.parent) if names is None else names:
        if not name.startswith(root.name) or not (match := _CHAIN.fullmatch(name)):
            continue
        numbered = _NUMBERED.fullmatch(match["stem"])
        if match["stem"] == root.name:
            found.setdefault((match["kind"], -1), root.with_name(name))
        elif numbered and numbered["root"] == root.name:
            another_run = any(map(Files(root.with_name(match["stem"]), []).side, _DESCRIPTIONS))
            if not another_run:
                found.setdefault((match["kind"], int(numbered["number"])), root.with_name(name))
    kind = "txt" if any(kind == "txt" for kind, _ in found) else "csv"
    files = Files(root, [found[key] for key in sorted(found) if key[0] == kind])
    if (kind, -1) in found and files.nested_marks:  # numbered files there are clusters
        return Files(root, [found[kind, -1]])
    if (
        (kind, -1) not in found
        and not files.yaml
        and (dead := next(filter(None, map(files.side, _DEAD)), None))
    ):
        return Files(root, [dead], "dead")
    return files


def _runs(folder: Path) -> list[Files]:
    runs: dict[Path, Files] = {}
    names = _names_in(folder)
    for name in names:
        if name.endswith(_DEAD):
            root = folder / name.removesuffix(_DEAD[not name.endswith(_DEAD[0])])
            runs.setdefault(root, _of_root(root, names))
        elif name.endswith(_NESTED_MARKS + _UNREAD) or _STAN_EXTRAS.fullmatch(name):
            continue
        elif match := _CHAIN.fullmatch(name):
            root = _of_file(folder / name, alone=True).root
            if not Files(root, []).described:
                numbered = _NUMBERED.fullmatch(match["stem"])
                root = folder / (numbered["root"] if numbered else match["stem"])
            if root not in runs:
                runs[root] = _of_root(root, names)
        elif _OTHER_DATA.fullmatch(name):
            runs[folder / name] = Files(folder / name, [folder / name])
    return [run for run in runs.values() if run.chains]


def runs_in(folder: Path) -> list[Files]:
    """Every run whose files are in the folder itself. MontePython's are all one."""
    if files := _laid_out(folder):
        return [files]
    runs = _runs(folder)
    if dated := [
        run
        for run in runs
        if run.log_param and _NUMBERED.fullmatch(run.chains[0].name.partition(".txt")[0])
    ]:
        root = next((run.root for run in dated if run.side(".paramnames")), dated[0].root)
        return [Files(root, [path for run in dated for path in run.chains])]
    return runs


def _of_folder(folder: Path) -> Files:
    runs = runs_in(folder) or list(filter(None, map(_laid_out, sorted(folder.glob("run[0-9]*")))))
    runs = [run for run in runs if run.described] or runs
    if not runs:
        raise GaussPostError(f"the folder {folder} holds no chain files; give the file itself")
    if len(runs) > 1:
        raise GaussPostError(
            f"the folder {folder} holds {len(runs)} runs: "
            f"{listed([run.root.name for run in runs], 12)}; name one, as in {runs[0].root}"
        )
    return runs[0]

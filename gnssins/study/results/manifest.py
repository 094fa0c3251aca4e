"""The list of the files that gnssins wrote to a folder. No other is ever replaced or removed."""

import hashlib
import json
from collections.abc import Iterable
from pathlib import Path

from gnssins.base.files import replacing
from gnssins.study.results.result import RESULT_FORMAT

MANIFEST = ".gnssins-files.json"

# The hash of each file by its name; the old and the new one while a result is being replaced.
Digests = dict[str, list[str]]


def digests_of(paths: Iterable[Path]) -> Digests:
    digests = {}
    for path in sorted(paths):
        with path.open("rb") as file:
            digests[path.name] = [hashlib.file_digest(file, "sha256").hexdigest()]
    return digests


def write_manifest(folder: Path, files: Digests) -> None:
    with replacing(folder / MANIFEST) as scratch:
        scratch.write_text(json.dumps({"format": RESULT_FORMAT, "files": files}, indent=2))


def own_files(folder: Path) -> Digests:
    """The files that are still as gnssins wrote them."""
    listed = _listed(folder)
    paths = [path for path in folder.iterdir() if path.name in listed]
    found = digests_of(path for path in paths if path.is_file() and not path.is_symlink())
    return {name: digest for name, digest in found.items() if digest[0] in listed[name]}


def is_mixed(folder: Path, names: Iterable[str]) -> bool:
    """Whether a replacement was cut short, with some of these files old and some new."""
    changing = {name: both for name, both in _listed(folder).items() if len(set(both)) > 1}
    found = digests_of(folder / name for name in changing.keys() & names)
    return len({digest[0] == changing[name][-1] for name, digest in found.items()}) > 1


def _listed(folder: Path) -> Digests:
    try:
        files = json.loads((folder / MANIFEST).read_bytes())["files"]
        return {name: list(map(str, digests)) for name, digests in files.items()}
    except (AttributeError, OSError, ValueError, LookupError, TypeError):
        return {}

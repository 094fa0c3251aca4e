"""A stamp of the code that something was computed with."""

import functools
import hashlib
import re
from pathlib import Path

_IMPORT_ROOT = Path(__file__).parents[2]
_OWN_IMPORT = re.compile(rb"^from (gnssins[\w.]*) import", re.MULTILINE)


@functools.cache
def source_digest(path: Path) -> str:
    """A hash of a module and of every gnssins module that it imports, however indirectly."""
    if not path.is_file():
        return ""
    source = path.read_bytes()
    digest = hashlib.sha256(source)
    for name in _OWN_IMPORT.findall(source):
        module = _IMPORT_ROOT.joinpath(*name.decode().split(".")).with_suffix(".py")
        digest.update(source_digest(module).encode())
    return digest.hexdigest()

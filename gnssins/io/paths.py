"""The files that a user's path stands for."""

import os
import re
from pathlib import Path

from gnssins.base.errors import InputError


def located(folder: Path, name: str) -> Path:
    """A path from a scenario in ``folder``. ``~`` is the home folder."""
    return folder / os.path.expanduser(name)  # noqa: PTH111  pathlib raises for an unknown user


def matching_files(pattern: str | os.PathLike[str]) -> list[Path]:
    """The files that ``*``, ``?`` and ``[]`` match, with ``log2`` before ``log10``.

    A file or folder that exists is taken as it is named, whatever signs the name has.
    """
    path = Path(os.path.expanduser(pattern))  # noqa: PTH111
    exists = os.path.exists  # unlike pathlib's, it never raises
    root = next((parent for parent in path.parents if exists(parent)), None)
    if exists(path) or root is None or not re.search(r"[*?[]", str(path.relative_to(root))):
        return [path]
    try:
        found = [file for file in root.glob(str(path.relative_to(root))) if file.is_file()]
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be searched for: {error}; check the path") from None
    # As in a shell, hidden files stay out: macOS puts a ._ twin beside each file on a memory card.
    found = [file for file in found if not file.name.startswith(".") or path.name.startswith(".")]
    if not found:
        raise InputError(f"{path}: no file matches; check the path")
    return sorted(found, key=lambda file: re.sub(r"\d+", lambda n: n[0].zfill(20), str(file)))


def only_file(pattern: str | os.PathLike[str]) -> Path:
    first, *others = matching_files(pattern)
    if others:
        raise InputError(
            f"{pattern}: matches {1 + len(others)} files, such as {first.name} and "
            f"{others[0].name}, and one is needed; name it"
        )
    return first


def as_given(text: str, folder: Path) -> str:
    """A message in which the paths are again as a scenario in ``folder`` gives them."""
    for start, short in ((folder, ""), (os.path.expanduser("~"), "~/")):  # noqa: PTH111
        if len(Path(start).parts) > 1:
            text = re.sub(rf"(?<!\S){re.escape(f'{start}{os.sep}')}", short, text)
    return text

"""Writing files whole or not at all, and never over an input."""

import os
import secrets
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import TypeAlias

from identification.errors import Refusal

PathLike: TypeAlias = str | os.PathLike[str]


def check_destinations(outputs: Iterable[PathLike | None], inputs: Iterable[PathLike] = ()) -> None:
    """Refuse outputs that cannot be written, or that name an input or each other.

    Call it before the work starts, so that a refusal leaves nothing half done.
    """
    taken = [(Path(path), "an input of this command") for path in inputs]
    for path in (Path(output) for output in outputs if output is not None):
        if os.path.exists(path) and not os.path.isfile(path):
            raise Refusal(f"{path} is a folder or a device.", "Give the name of a file.")
        if not os.path.isdir(path.parent):
            raise Refusal(
                f"The folder {path.parent} does not exist.", "Create it, or choose another."
            )
        for other, role in taken:
            if _same_file(path, other):
                raise Refusal(
                    f"{path} is {role}, and would be overwritten.", "Choose another file name."
                )
        taken.append((path, "given for two outputs"))


def write_whole(path: PathLike, content: str | bytes) -> None:
    """Write through a temporary file, so that a failure leaves the old file as it was."""
    check_destinations([path])
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{secrets.token_hex(6)}.part")
    data = content.encode("utf-8", "backslashreplace") if isinstance(content, str) else content
    try:
        try:
            with draft.open("xb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise Refusal(
            f"{path} could not be written: {error.strerror}.",
            "Check that the folder is writable, has room, and that no program holds the file open.",
        ) from error


def _same_file(first: Path, second: Path) -> bool:
    if os.path.exists(first) and os.path.exists(second):
        return first.samefile(second)
    return os.path.realpath(first) == os.path.realpath(second)


def check_version(path: PathLike, found: object, current: int, error: type[Refusal]) -> None:
    """Refuses a saved file whose format version this release does not read."""
    if found not in range(1, current + 1):
        is_newer = isinstance(found, int) and found > current
        raise error(
            f"{path} has format version {found!r}, and this release reads up to version {current}.",
            "Upgrade ctrldesign to open it."
            if is_newer
            else "Put format_version back as it was saved: a whole number, without quotes.",
        )

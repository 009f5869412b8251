"""Versioned JSON files, and strict readers of the values in them."""

import hashlib
import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from identification.errors import Refusal
from identification.files import PathLike, check_version, write_whole
from identification.record import Source

Value = TypeVar("Value")

_PREFIX = "ctrldesign-"


@dataclass(frozen=True)
class JsonFormat:
    """A kind of file. `make_one` tells how to get one, and `error` is raised for a bad one.

    Each of `migrations` raises the content of a file by one version, from the first on.
    """

    noun: str
    make_one: str
    error: type[Refusal]
    migrations: Sequence[Callable[[Any], Any]] = ()

    @property
    def version(self) -> int:
        return len(self.migrations) + 1

    def save(self, content: Mapping[str, Any], path: PathLike) -> None:
        """Write `content` under the format's name and version, whole or not at all."""
        whole = {"format": _PREFIX + self.noun, "format_version": self.version, **content}
        write_whole(path, json.dumps(whole, indent=2, ensure_ascii=False, allow_nan=False) + "\n")

    def load(self, path: PathLike, read: Callable[[Any], Value]) -> tuple[Value, Source]:
        """What `read` makes of the file's content, and the file's name and digest."""
        try:
            raw = Path(path).read_bytes()
            content = json.loads(raw)
        except OSError as error:
            cause = f"{path} cannot be read: {error.strerror}."
            raise self.error(cause, "Check the path.") from error
        except UnicodeDecodeError as error:
            cause = f"{path} is not a JSON {self.noun} file: byte {error.start} is not UTF-8 text."
            raise self.error(
                cause, f"If it was edited, save it as UTF-8. {self.make_one}"
            ) from error
        except (ValueError, RecursionError) as error:
            cause = f"{path} is not a JSON {self.noun} file ({error})."
            raise self.error(cause, self.make_one) from error
        self._check_heading(path, content)
        try:
            for migrate in self.migrations[int(content["format_version"]) - 1 :]:
                content = migrate(content)
            return read(content), Source(Path(path).name, hashlib.sha256(raw).hexdigest())
        except Refusal as error:
            raise self.error(f"{path}: {error.cause}", error.remedy) from error
        except KeyError as error:
            raise self.error(f"{path} is damaged: it lacks {error}.", self.make_one) from error
        except (TypeError, ValueError, AttributeError, OverflowError, RecursionError) as error:
            raise self.error(f"{path} is damaged: {error}.", self.make_one) from error

    def _check_heading(self, path: PathLike, content: Any) -> None:
        name = content.get("format") if isinstance(content, dict) else None
        if name != _PREFIX + self.noun:
            is_ours = isinstance(name, str) and name.startswith(_PREFIX)
            found = f"a {str(name).removeprefix(_PREFIX)} file" if is_ours else "JSON"
            raise self.error(f"{path} is {found}, but not a {self.noun} file.", self.make_one)
        check_version(path, content.get("format_version"), self.version, self.error)


def entry(content: Any, key: str, read: Callable[[Any], Value]) -> Value:
    """What `read` makes of `content[key]`. A fault names the key."""
    if not isinstance(content, Mapping):
        raise ValueError(f"{content!r} stands where an object belongs")
    value = content[key]
    try:
        return read(value)
    except KeyError as error:
        raise ValueError(f"in {key}, {error} is missing") from error
    except Refusal as error:
        raise ValueError(f"in {key}, {error.cause[0].lower()}{error.cause[1:-1]}") from error
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"in {key}, {error}") from error


def each(read: Callable[[Any], Value], content: Any) -> tuple[Value, ...]:
    if not isinstance(content, list):
        raise ValueError(f"{content!r} stands where a list belongs")
    return tuple(map(read, content))


def optional(read: Callable[[Any], Value], content: Any) -> Value | None:
    return None if content is None else read(content)


def finite(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        raise ValueError(f"{value!r} stands where a number belongs")
    return float(value)


def flag(value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"{value!r} stands where true or false belongs")
    return value


def text(value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError(f"{value!r} stands where text belongs")
    return value

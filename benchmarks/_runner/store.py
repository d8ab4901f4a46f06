"""A folder of finished runs, one JSON file each."""

import json
import os
import tempfile
import uuid
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

from .run import Failure, Finished, Run

FORMAT = 1


def write_atomically(path: Path, content: str | bytes) -> None:
    """Leave either the old file or the whole new one, whenever the process dies."""
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


class Store:
    def __init__(self, out: Path, warn: Callable[[str], None]) -> None:
        self._folder, self._warn = out / "runs", warn

    def _path(self, run: Run, suffix: str = ".json") -> Path:
        return self._folder / (run.key + suffix)

    def prepare(self) -> None:
        """Find out before any work is done that its results could not be kept."""
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self._folder).close()
        except OSError as error:
            raise OSError(f"cannot store runs in {self._folder}: {error.strerror}") from error

    def load(self, run: Run) -> Finished | None:
        path = self._path(run)
        if not path.is_file():
            return None
        try:
            record = json.loads(path.read_bytes())
            is_newer = record["format"] > FORMAT
            if not is_newer:
                stored = Run(record["function"], record["settings"], record["seed"])
                if stored.key != run.key:
                    raise ValueError("it holds another run")
                return Finished(run, {**record["result"]}, {**record["versions"]})
        except (ValueError, KeyError, TypeError) as error:
            aside = path.replace(self._path(run, ".damaged"))
            self._warn(f"{path} is damaged ({error}). It is now {aside.name}; the run is repeated.")
            return None
        raise ValueError(
            f"{path} has format {record['format']}, and this clipenvs reads up to format "
            f"{FORMAT}: upgrade clipenvs, or choose another folder with --out"
        )

    def save(self, finished: Finished) -> None:
        run = finished.run
        record = {"format": FORMAT, **asdict(run), "versions": finished.versions}
        write_atomically(self._path(run), json.dumps({**record, "result": finished.result}) + "\n")
        self._path(run, ".failed").unlink(missing_ok=True)

    def log(self, failure: Failure) -> Path:
        """Keep the traceback for a person to read. The next study tries the run again."""
        path = self._path(failure.run, ".failed")
        write_atomically(path, f"{failure}\n\n{failure.traceback}")
        return path

"""A folder of finished runs, one JSON file each."""

import json
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

from .._files import make_writable_folder, write_text
from .run import Failure, Finished, Run

FORMAT = 1


class Store:
    def __init__(self, out: Path, warn: Callable[[str], None]) -> None:
        self._folder, self._warn = out / "runs", warn

    def _path(self, run: Run, suffix: str = ".json") -> Path:
        return self._folder / (run.key + suffix)

    def prepare(self) -> None:
        """Find out before any work is done that its results could not be kept."""
        make_writable_folder(self._folder)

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
        write_text(self._path(run), json.dumps({**record, "result": finished.result}) + "\n")
        self._path(run, ".failed").unlink(missing_ok=True)

    def log(self, failure: Failure) -> Path:
        """Keep the traceback for a person to read. The next study tries the run again."""
        path = self._path(failure.run, ".failed")
        write_text(path, f"{failure}\n\n{failure.traceback}")
        return path

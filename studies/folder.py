"""A study's folder: its inputs, a file for each finished case, its tables and its manifest."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from ..cosim.common.version import VERSION
from ..cosim.results.folder import (
    PARTS,
    as_text,
    naming,
    new_folder,
    own_files,
    require_free,
    write_json,
)
from ..cosim.results.lock import is_empty, locked, require_no_writer
from ..cosim.results.page_marker import PAGE, is_page
from ..cosim.results.recorder import versions
from ..feeders_dss.errors import InputError, Problem
from ..scenarios.portable import files_of, write_files
from .task import StudyTask, digest

if TYPE_CHECKING:
    import pandas as pd

    from ..scenarios.case import Case

FORMAT = 1
MANIFEST, INPUTS, CASES, RUNS = "study.json", "inputs", "cases", "runs"
_RESUME = "The finished cases are kept. To resume, repeat this with -o {}"
_CASE_FILE = re.compile(r"[0-9a-f]{32}\.json(\.\d+)?")
_MANIFEST_TYPES = {"format": int, "kind": str, "settings": dict, "files": list, "complete": bool}


class Study:
    """Checks at once that the study can go into `output`, but writes nothing before `claim`.

    A folder is resumed if its kind, scenario, settings and software versions are the same.
    `outputs` are the names of the files that the study will write at its end.
    From `claim` until the outermost `with study:` ends, no other run or study can write there.
    """

    def __init__(
        self,
        kind: str,
        case: Case,
        settings: Mapping[str, Any],
        outputs: Sequence[str],
        output: str | Path | None = None,
        force: bool = False,
    ) -> None:
        if isinstance(output, bool):
            raise InputError("a study needs a folder, to resume from. Name one, or leave -o out.")
        self.files = files_of(case)
        self._output, self._force = output, force
        self._manifest: dict[str, Any] = {
            "format": FORMAT,
            "kind": kind,
            "name": case.name,
            "gridmend": VERSION,
            "versions": versions(),
            "inputs_sha256": digest(self.files),
            "settings": json.loads(json.dumps(settings)),
            "files": [*outputs, *(f"{INPUTS}/{name}" for name in self.files)],
            "complete": False,
        }
        self._lock, self._depth, self._claimed = ExitStack(), 0, False
        if output is not None:
            with self._writing():
                require_no_writer(self.folder)
            self._earlier()

    def __enter__(self) -> Self:
        self._depth += 1
        return self

    def __exit__(self, _: object, stop: BaseException | None, __: object) -> None:
        self._depth -= 1
        if not self._depth:
            if stop and self._claimed:
                stop.add_note(_RESUME.format(self.folder))
            self._lock.close()
            self._claimed = False

    @cached_property
    def folder(self) -> Path:
        if self._output is None:
            return new_folder(f"{self._manifest['name'][:45]}-{self._manifest['kind']}")
        return Path(self._output)

    def claim(self) -> None:
        """Makes the folder ready. Only the files of an earlier study are ever removed."""
        folder = self.folder
        if self._claimed:
            return
        with self, self._writing():
            self._lock.close()
            folder.mkdir(parents=True, exist_ok=True)
            self._lock.enter_context(locked(folder))
            earlier = self._earlier()
            if earlier and self._force:
                own = [*folder.glob("*"), *folder.glob(f"{INPUTS}/*")]
                own = [p for p in own if p.relative_to(folder).as_posix() in earlier["files"]]
                own += [p for p in folder.glob(f"{CASES}/*") if _CASE_FILE.fullmatch(p.name)]
                for path in own:
                    path.unlink()
                for run in folder.glob(f"{RUNS}/*"):
                    if run.name in _run_labels(earlier):
                        _remove_run(run)
            if is_page(folder / PAGE):  # it shows the earlier results
                (folder / PAGE).unlink()
            write_json(folder / MANIFEST, self._manifest)
            for name in (INPUTS, CASES):
                (folder / name).mkdir(exist_ok=True)
            write_files(self.files, folder / INPUTS)
            self._claimed = True
        self._force = False

    def keep(self, task: StudyTask, record: Mapping[str, Any]) -> None:
        """Stores {"result": ...} or {"error": "..."}, whole or not at all."""
        path = self._path(task)
        draft = path.with_name(f"{path.name}.{os.getpid()}")
        with naming(path):
            draft.write_text(json.dumps({"name": task.name, **record}), encoding="utf-8")
            draft.replace(path)

    def finished(self, task: StudyTask) -> bool:
        return "result" in self._record(task)

    def result(self, task: StudyTask) -> Any:
        """What the task's function returned; None if it failed."""
        return self._record(task).get("result")

    def error(self, task: StudyTask) -> str | None:
        return self._record(task).get("error")

    def write_table(self, file: str, table: pd.DataFrame) -> None:
        with naming(self.folder / file):
            table.map(as_text).to_csv(self.folder / file, index=False, encoding="utf-8")

    def finish(self, summary: Mapping[str, Any]) -> None:
        """Marks the study as complete, once its tables are written."""
        done = {"complete": True, "summary": dict(summary)}
        write_json(self.folder / MANIFEST, self._manifest | done)

    def _path(self, task: StudyTask) -> Path:
        """The task's file is named after all that its result depends on, so none is mixed up."""
        inputs = [self._manifest[key] for key in ("gridmend", "inputs_sha256")]
        return self.folder / CASES / f"{digest([*inputs, task.identity()])[:32]}.json"

    def _record(self, task: StudyTask) -> dict[str, Any]:
        try:
            return json.loads(self._path(task).read_bytes())
        except (FileNotFoundError, ValueError):  # a power cut can leave an empty file
            return {}

    def _earlier(self) -> dict[str, Any] | None:
        """The manifest of the study that is there. Refuses a folder that cannot be used."""
        folder, ours = self.folder, self._manifest
        with self._writing():
            if not folder.exists():
                return None
            if not folder.is_dir():
                raise self._refusal("this is a file. Name a folder for the study.")
            earlier = _manifest_in(folder)
            if earlier is None and not (self._force or is_empty(folder)):
                raise self._refusal(
                    "the folder is in use. Name another, or write there with --force."
                )
            own = [MANIFEST, *earlier["files"]] if earlier else []
            labels = sorted(_run_labels(ours) - _run_labels(earlier))
            runs = [f"{RUNS}/{label}" for label in labels if own_files(folder / RUNS / label)]
            for name in (MANIFEST, *ours["files"], *runs):
                if name not in own and os.path.lexists(folder / name):
                    raise self._refusal(
                        f"the study would overwrite your {name}. Name another folder."
                    )
        if earlier and not self._force and (difference := _difference(earlier, ours)):
            raise self._refusal(
                f"the study in this folder {difference}, so it cannot be resumed. "
                "Name another folder, or replace that study with --force."
            )
        return earlier

    def _refusal(self, message: str) -> InputError:
        return InputError(Problem(message, str(self.folder)))

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            message = f"cannot write there ({error.strerror}). Name another folder with -o."
            raise InputError(Problem(message, str(error.filename or self.folder))) from None


def read_manifest(folder: str | Path, kind: str | None = None) -> dict[str, Any]:
    """The manifest of a finished study, of this kind if one is given."""
    manifest = _manifest_in(Path(folder))
    if manifest is None:
        message = f"there is no readable {MANIFEST} here. Name the folder of a study."
    elif manifest["format"] > FORMAT:
        message = "a later version of gridmend wrote this study. Upgrade gridmend to read it."
    elif kind not in (None, manifest["kind"]):
        message = f"this holds the results of `{manifest['kind']}`, not of `{kind}`."
    elif not manifest["complete"]:
        message = "this study is not finished. Repeat its command with this folder to resume it."
    else:
        return manifest
    raise InputError(Problem(message, str(folder)))


def read_table(path: Path, texts: Sequence[str]) -> pd.DataFrame:
    """A table as `Study.write_table` got it. `texts` are the columns that hold text."""
    import pandas as pd

    def text(cell: str) -> str:
        return cell.removeprefix("'")

    try:
        return pd.read_csv(
            path, converters=dict.fromkeys(texts, text), float_precision="round_trip"
        )
    except (OSError, ValueError) as error:
        message = f"cannot be read ({error}). Repeat the study's command to write it again."
        raise InputError(Problem(message, str(path))) from None


def _manifest_in(folder: Path) -> dict[str, Any] | None:
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
        fits = all(isinstance(manifest[key], kind) for key, kind in _MANIFEST_TYPES.items())
    except (OSError, ValueError, TypeError, KeyError):
        return None
    return manifest if fits else None


def _run_labels(manifest: Mapping[str, Any] | None) -> set[str]:
    """The labels that have a run folder. Only a comparison keeps whole runs."""
    if manifest is None or manifest["kind"] != "compare":
        return set()
    return {variant["label"] for variant in manifest["settings"].get("variants", ())}


def _remove_run(folder: Path) -> None:
    """Removes what the run wrote, and the folder if that was all."""
    with suppress(InputError):
        require_free(folder, force=True)
        for path in own_files(folder):
            path.unlink()
        for path in (folder / PARTS, folder):
            with suppress(OSError):
                path.rmdir()


def _difference(earlier: Mapping[str, Any], ours: Mapping[str, Any]) -> str:
    if earlier["kind"] != ours["kind"]:
        return f"was made by `{earlier['kind']}`"
    if earlier.get("gridmend") != ours["gridmend"]:
        return f"was made by gridmend {earlier.get('gridmend')}"
    for engine, version in earlier.get("versions", {}).items():
        if engine != "python" and version != ours["versions"].get(engine):
            return f"was made with {engine} {version}"
    if earlier.get("inputs_sha256") != ours["inputs_sha256"]:
        return f"has another scenario or feeder (see its {INPUTS} folder)"
    before, now = earlier["settings"], ours["settings"]
    changed = [key for key in {**before, **now} if before.get(key) != now.get(key)]
    return f"differs in {' and '.join(changed)} (see its {MANIFEST})" if changed else ""

"""Every call of a run, kept in memory and in its checkpoint.

A checkpoint is text with one JSON object a line: a header, and then each round's plan and each
call as it finishes. It only ever grows, so a kill can damage no more than its last line.
"""

import json
import os
from collections.abc import Callable
from os import PathLike
from typing import Any

import numpy as np

from ..density.plain import Data, entry, numbers, require
from ..errors import GaussPostError, option
from ..numerics.arrays import Array
from ..storage.files import as_path, require_writable
from .calls import Caller, Outcome

_KIND = "gausspost calls 1"
_SAME = 0.005  # in ln P; another machine may round differently


class Journal:
    """Calls a function at most once at any point. ``target`` describes it, as plain data."""

    def __init__(
        self, caller: Caller, target: Data, path: str | PathLike[str] | None, d: int
    ) -> None:
        self.outcomes: dict[tuple[float, ...], Outcome] = {}
        self.plans: dict[int, Data] = {}
        self.on_call: Callable[[], object] = lambda: None
        self._caller, self._path = caller, None if path is None else as_path(path)
        if self._path is None:
            return
        require_writable(self._path)
        text = self._path.read_bytes() if self._path.exists() else b""
        if text:
            self._resume(text, target, d)
        else:
            self._write({"kind": _KIND, **target})

    def __len__(self) -> int:
        return len(self.outcomes)

    def missing(self, points: Array) -> list[tuple[float, ...]]:
        keys = dict.fromkeys(map(tuple, points.tolist()))
        return [key for key in keys if key not in self.outcomes]

    def log_post(self, points: Array) -> Array:
        """NaN where the call fails."""
        new = self.missing(points)
        for i, outcome in self._caller.as_finished(np.array(new)):
            self.outcomes[new[i]] = outcome
            texts = [repr(float(each)) for each in (outcome.value, *outcome.columns)]
            self._write({"at": new[i], "gave": texts, "fault": outcome.fault})
            self.on_call()
        return np.array([self.outcomes[tuple(point)].value for point in points.tolist()])

    def add_plan(self, number: int, plan: Data) -> None:
        self.plans[number] = plan
        self._write({"round": number, **plan})

    def _write(self, line: Data) -> None:
        if self._path is not None:
            with open(self._path, "a", encoding="ascii") as file:
                file.write(json.dumps(line) + "\n")

    def _resume(self, text: bytes, target: Data, d: int) -> None:
        *lines, torn = text.split(b"\n")
        try:
            header = json.loads(lines[0])
            require(entry(header, "kind") == _KIND, "")
        except (ValueError, IndexError, RecursionError):
            raise self._refusal("is not a checkpoint of refine") from None
        for key, value in json.loads(json.dumps(target)).items():
            if header.get(key) != value:
                raise self._refusal(f"is of another target: its {key} are {header.get(key)}")
        for number, line in enumerate(lines[1:], 2):
            try:
                self._take(json.loads(line), d)
            except (ValueError, TypeError, RecursionError) as error:
                raise self._refusal(f"is damaged in line {number} ({error})") from None
        self._check_function()
        if torn:
            os.truncate(str(self._path), len(text) - len(torn))

    def _take(self, line: Any, d: int) -> None:
        if "round" in line:
            numbers(line, "points", None, d)
            self.plans.setdefault(entry(line, "round", int), line)
        elif not entry(line, "fault", str):  # a failed call is made again: it may have been mended
            value, *columns = map(float, entry(line, "gave", list))
            outcome = Outcome(value, "", tuple(columns))
            self.outcomes[tuple(numbers(line, "at", d).tolist())] = outcome

    def _check_function(self) -> None:
        """Only calling it can show that a function is unchanged: its data may have been edited."""
        finite = sorted((o.value, x) for x, o in self.outcomes.items() if np.isfinite(o.value))
        if not finite:  # nothing of value, and the function has probably been mended since
            self.outcomes.clear()
            return
        chosen = list(dict.fromkeys([finite[-1], finite[len(finite) // 10]]))
        again = self._caller(np.array([x for _, x in chosen]))
        for (before, x), now in zip(chosen, again, strict=True):
            if not abs(now.value - before) < _SAME + 1e-9 * abs(before):
                raise self._refusal(
                    f"is of another target: at {list(x)} it has ln P = {before:.8g}, and the "
                    f"function now {now.fault or f'gives {now.value:.8g}'}"
                )

    def _refusal(self, why: str) -> GaussPostError:
        return GaussPostError(
            f"{self._path} {why}. It was left as it is; name a new file in {option('checkpoint')}"
        )

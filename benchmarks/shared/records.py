"""Results that take long to compute, kept in data/ as JSON with one line for each."""

import json
from collections.abc import Callable
from typing import Any

from ase_clusteres._output.atomic import atomic_write
from benchmarks.shared.commands import DATA


class Records:
    """Delete a line, or the file, to have it computed again."""

    def __init__(self, name: str) -> None:
        self._path = DATA / name

    def all(self) -> dict[str, Any]:
        return json.loads(self._path.read_text("utf-8")) if self._path.exists() else {}

    def get(self, key: str, compute: Callable[[], Any]) -> Any:
        known = self.all()
        if key in known:
            return known[key]
        value = compute()
        # Read again: another process may have added to the file meanwhile.
        lines = (
            f"{json.dumps(k)}: {json.dumps(v)}" for k, v in (self.all() | {key: value}).items()
        )
        with atomic_write(self._path) as temporary:
            temporary.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
        return value

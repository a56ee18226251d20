"""After a system's first geometry, the log leaves out what has stayed the same."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from ase_clusteres._output import report
from ase_clusteres.solver import events
from ase_clusteres.solver.system import System


@dataclass(frozen=True)
class Changes:
    """What the log has said of one system, as plain text, so that it can be pickled."""

    system_lines: tuple[str, ...] = ()
    count: int = 0
    """The calculations on this system, the present one included."""
    _said: dict[str, frozenset[str]] = field(default_factory=dict)
    """The latest lines on each topic."""

    def followed_by(self, system: System) -> "Changes":
        """The record for the next calculation. Another system starts a new one."""
        lines = tuple(report.system_lines(system))
        if lines != self.system_lines:
            return Changes(lines, 1)
        return Changes(lines, self.count + 1, dict(self._said))

    def heading(self) -> Iterator[str]:
        if self.count == 1:
            yield from self.system_lines
        else:
            yield f"Calculation {self.count} on this system; unchanged settings are not repeated."

    def event_lines(self, event: events.Event, elapsed: float) -> Iterator[str]:
        """As ``report.event_lines``, but shorter from the second calculation on."""
        whole = report.event_lines(event, elapsed)
        match event:
            case events.SymmetryFound() | events.Discretized():
                lines = list(whole)
                changed = self._changed(type(event).__name__, lines)
                yield from lines if self.count == 1 else changed
            case events.Planned(plan, memory):
                changed = self._changed("plan", report.plan_lines(plan, memory, reasons=False))
                yield from whole if self.count == 1 else changed
            case events.Finished(state=state):
                refilled = self._changed("filling", report.filling_lines(state))
                yield from whole if self.count == 1 or refilled else report.summary(event)
            case _:
                yield from whole

    def _changed(self, topic: str, lines: Iterable[str]) -> list[str]:
        """Those of the ``lines`` that the last ones on this ``topic`` lacked."""
        before, now = self._said.get(topic, frozenset()), list(lines)
        self._said[topic] = frozenset(now)
        return [line for line in now if line not in before]

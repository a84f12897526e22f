"""Simulations that stay open and take short turns at the same spans of time.

Whole runs drift apart with the machine's speed, and each pays for starting its ranks. Turns can be paired closely.
"""

import musik


class Turns:
    """Each call runs one more span, and returns its seconds in the event loop."""

    def __init__(self, simulation: musik.Simulation, span: float, start: float = 0.0) -> None:
        self.simulation, self.span, self.until = simulation, span, start
        self.result = simulation.run(start)
        self.events: list[int] = []  # committed in each turn

    def __call__(self) -> float:
        self.until += self.span
        before, self.result = self.result.stats, self.simulation.run(self.until)
        self.events.append(self.result.stats.committed - before.committed)
        return self.result.stats.run_seconds - before.run_seconds

    def undone(self) -> str:
        """The share of the events so far that were rolled back."""
        return f"{self.result.stats.rolled_back / self.result.stats.executed:.0%}"

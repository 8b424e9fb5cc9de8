"""What to say of how far a summary came towards its goal."""

from dataclasses import dataclass

from zerovar.core.driver.goal import MAX_DRAWS, Goal, Halt
from zerovar.tables.formats import shown
from zerovar.tables.summary_rows import shown_draws

__all__ = ["MAX_DRAWS", "Goal", "Halt", "Outcome"]

_LIMITS = {
    Halt.CHAINS: ("fresh points cannot improve on these draws", "run longer chains"),
    Halt.STALLED: ("more work gains too little", "reparameterise the model"),
    Halt.TIME: ("--max-seconds", "allow more time"),
    Halt.INTERRUPTED: ("interrupted", "run it again to go further"),
}


@dataclass(frozen=True)
class Outcome:
    """The least precise number of a summary, and why no more was done for it."""

    halt: Halt
    name: str  # of its row
    number: str  # such as "the sd of tau"
    ess: float
    limit: tuple[str, str] | None = None  # what stopped the chains, and the advice, if they did
    alone: bool = False  # whether its row is the only one

    @property
    def reached(self) -> bool:
        return self.halt is Halt.REACHED

    def message(self, goal: Goal) -> str:
        state = f"{shown_draws(self.ess).replace('>', 'over')} effective draws"
        if self.reached:
            wanted = f"Every number has {shown(goal.ess)} effective draws. " if goal.ess else ""
            return wanted + f"The least precise is {self.number}, with {state}." * bool(self.name)
        limit, advice = self.limit or _LIMITS[self.halt]
        if not self.alone and self.halt is not Halt.INTERRUPTED:
            advice += ", or leave that quantity out with --vars"
        short = f"short of {shown(goal.ess)} effective draws" if goal.ess else "early"
        return f"stopped {short} ({limit}), because {self.number} has {state}: {advice}"

"""What the model asks of a form of the reserve constraint."""

from kelvolt.devices.limits import Limit, Rule
from kelvolt.lp import Lp, Solution
from kelvolt.power.chance import ChanceCuts

RESERVES = Rule(
    "Risk of short reserves",
    "reserve",
    "MW",
    "reserves fall {amount} short of the wind's error in {periods}{id}. Raise reserve_max_mw, add "
    "room on the units, or allow a higher risk",
)


class ReserveForm:
    """By itself, no reserves: the form for a wind that is certain.

    A form begins with rows that every schedule obeys. While it is ``incomplete``, a solution may
    still break it.
    """

    incomplete = False
    cuts: ChanceCuts | None = None

    def begin(self, lp: Lp, defer: bool) -> None:
        """Add its first rows. With ``defer``, those that slow an integer search may wait."""

    def complete(self, lp: Lp) -> None:
        """Add what was deferred."""

    def add_in_full(self, lp: Lp) -> None:
        """In place of ``begin``: every row at once, for a solver that cannot add cuts."""
        self.begin(lp, defer=False)

    def restatement(self, lp: Lp) -> "ReserveForm":
        """In place of ``complete``: a conservative form that needs no cuts."""
        return self

    def hold(self, lp: Lp, solution: Solution) -> None:
        """Fix whatever ties the units' reserves to each other, as a solution has it."""

    def release(self, lp: Lp) -> None:
        """Undo ``hold``."""

    @property
    def warm_effort(self) -> int | None:
        """The simplex iterations after which a large LP had better start afresh, if few."""
        return None

    def limits(self) -> list[Limit]:
        return []

"""What a controller does in the opinion game."""

from coalition_mpc.agents import messages as m
from coalition_mpc.coalitions.game import Game, Player

_REFRESH = 10  # steps between repeats of an unchanged opinion, in case one was lost


class Voter:
    """Keeps the neighbours' opinions, plays its turns, and says when there is news."""

    def __init__(self, game: Game, index: int) -> None:
        self._game, self._index = game, index
        self._changes = ""
        self._names = game.system.names
        self._player: Player | None = None
        # By neighbour, by step: whether it wants this subsystem. One that is a step ahead has
        # already spoken again, and that must not count yet.
        self._heard: dict[int, dict[int, bool]] = {
            j: {-1: index in game.initial_partners(j)} for j in game.system.neighbours[index]
        }

    def hear(self, sender: int, opinion: m.Opinion) -> None:
        """Note a neighbour's opinion."""
        heard = self._heard[sender]
        heard[opinion.step] = self._names[self._index] in opinion.partners
        if len(heard) > 2:
            del heard[min(heard)]

    def is_up_to_date(self, step: int) -> bool:
        """Whether every neighbour has spoken at the step before, as all do in lockstep."""
        return self._player is None or all(step - 1 in heard for heard in self._heard.values())

    def play(self, step: m.Step) -> m.Opinion | None:
        """The opinion to publish at this step, if any."""
        first = self._player is None
        if self._player is None or step.changes != self._changes:
            # One that joins a run late knows of no link, and its neighbours' opinions fill it in.
            opening = self._game.initial_partners(self._index) if step.step == 0 else frozenset()
            opening = self._player.partners if self._player else opening
            self._player = Player(self._game.retuned(step.changes), self._index, opening)
            self._changes = step.changes
        wanted_by = frozenset(
            [j for j, heard in self._heard.items() if heard[self._latest(heard, step.step)]]
        )
        before = self._player.partners
        self._player.play(step.step, step.activity.tolist(), step.strained.tolist(), wanted_by)
        news = first or self._player.partners != before
        if not (news or step.lockstep or (step.step + self._index) % _REFRESH == 0):
            return None
        partners = tuple(self._names[j] for j in sorted(self._player.partners))
        return m.Opinion(step.run, step.step, step.epoch, self._names[self._index], partners)

    @staticmethod
    def _latest(heard: dict[int, bool], step: int) -> int:
        newest = max(heard)
        return newest if newest < step else min(heard)

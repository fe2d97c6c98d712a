"""The opinion game.

Player i minimizes, over its neighbours j,

    J_i = sum_j w_ij [i and j disagree on their link]
        + rho sum_j (w_ij + epsilon) sigma_ij [i wants the link]

where [...] is 1 if true and 0 if not. In the paper an opinion is a whole partition. J_i depends
only on which neighbours share the player's coalition, so an opinion is kept as that set of
*partners*. A move adds partners or removes them.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property

from coalition_mpc.control.cache import Cache
from coalition_mpc.model.arrays import Floats
from coalition_mpc.model.assembly import retuned
from coalition_mpc.model.controlled import controlled
from coalition_mpc.model.system import System
from coalition_mpc.partition import coalition_of, parse_partition
from coalition_mpc.schemes.selection import scheme_of

Partners = frozenset[int]


class Game:
    """The costs and the turns of one system's game."""

    def __init__(self, system: System) -> None:
        self.system, self._settings = controlled(system), system.rig.coalitions
        self._scheme = scheme_of(system.rig)
        self._powers = {
            frozenset(system.index[name] for name in link.between): link.power
            for link in self._settings.link_powers
        }
        self._gains: dict[int, dict[int, float]] = {}
        self._retuned: Cache[str, Game] = Cache(2)

    def retuned(self, changes: str) -> "Game":
        """The game with these changes of settings."""
        if changes == self.system.changes:
            return self
        return self._retuned.get(changes, lambda: Game(retuned(self.system.declared, changes)))

    def initial_partners(self, player: int) -> Partners:
        """The player's opinion in the rig file."""
        system = self.system
        text = self._settings.initial_opinions.get(system.names[player])
        if text is None:
            return frozenset()
        coalition = coalition_of(parse_partition(text, system.names))[player]
        return frozenset(coalition) & frozenset(system.neighbours[player])

    def opening_opinions(self, activity: Floats) -> dict[int, Partners]:
        """Those in the rig file, and each link that is above its joining weight at the start."""
        opinions = {i: self.initial_partners(i) for i in range(len(self.system.names))}
        for i, j in self.system.links:
            if self.weight(i, j, activity[i], activity[j]) > self.joining_weight(i, j):
                opinions[i], opinions[j] = opinions[i] | {j}, opinions[j] | {i}
        return opinions

    def weight(self, i: int, j: int, activity_i: float, activity_j: float) -> float:
        """The coupling weight w_ij = (g_ij activity_i + g_ji activity_j) / 2."""
        gain_i, gain_j = self.gains(i, j)
        return (gain_i * activity_i + gain_j * activity_j) / 2

    def gains(self, i: int, j: int) -> tuple[float, float]:
        """g_ij and g_ji."""
        return self._gain(i)[j], self._gain(j)[i]

    def power_cost(self, i: int, j: int, weight: float) -> float:
        """What each end pays if it wants the link: rho (w_ij + epsilon) sigma_ij."""
        return self._settings.rho * (weight + self._settings.epsilon) * self._power(i, j)

    def joining_weight(self, i: int, j: int) -> float:
        """The weight above which both ends add the link to their opinions."""
        return self._scheme.joining_weight(self._settings, self._power(i, j))

    def has_turn(self, player: int, step: int) -> bool:
        """Whether the player may move at this step.

        Two neighbours never may, so the moves of one step have the same result in any order.
        """
        colours, count = self._colouring
        return step % count == colours[player]

    def best_move(
        self,
        player: int,
        partners: Partners,
        wanted_by: Partners,
        weights: Mapping[int, float],
    ) -> Partners:
        """The opinion of least cost that adds, or else removes, up to `move_depth` partners.

        `wanted_by` holds the neighbours that want the player. Only links in `weights` may change.
        """
        savings: dict[bool, list[tuple[float, int]]] = {True: [], False: []}
        for other, weight in weights.items():
            disagreement = -weight if other in wanted_by else weight
            cost_of_keeping = self.power_cost(player, other, weight) + disagreement
            saving = cost_of_keeping if other in partners else -cost_of_keeping
            if saving > 0:
                savings[other in partners].append((saving, other))
        if not any(savings.values()):
            return partners
        moves = [
            sorted(options, reverse=True)[: self._settings.move_depth]
            for options in savings.values()
        ]
        best = max(moves, key=lambda move: sum(saving for saving, _ in move))
        return partners ^ {other for _, other in best}

    def potential(self, opinions: Sequence[Partners], activity: Floats) -> float:
        """The potential sum_i (J_i^consensus / 2 + rho J_i^power), which each best move lowers."""
        total = 0.0
        for i, j in self.system.links:
            weight = self.weight(i, j, activity[i], activity[j])
            ends = (j in opinions[i], i in opinions[j])
            total += weight * (ends[0] != ends[1]) + self.power_cost(i, j, weight) * sum(ends)
        return total

    def _power(self, i: int, j: int) -> float:
        if not self._powers:
            return self._settings.link_power
        return self._powers.get(frozenset((i, j)), self._settings.link_power)

    def _gain(self, source: int) -> dict[int, float]:
        """By neighbour: how much the activity of `source` weighs on their link."""
        if source not in self._gains:
            others = self.system.neighbours[source]
            gains = self._scheme.link_gains(self.system, source)
            self._gains[source] = dict(zip(others, gains.tolist(), strict=True))
        return self._gains[source]

    @cached_property
    def _colouring(self) -> tuple[list[int], int]:
        colours: list[int] = []
        for player, neighbours in enumerate(self.system.neighbours):
            taken = {colours[other] for other in neighbours if other < player}
            colours.append(min(set(range(len(taken) + 1)) - taken))
        return colours, max(colours) + 1


class Player:
    """One subsystem's side of the game."""

    def __init__(self, game: Game, index: int, partners: Partners) -> None:
        self._game, self._index, self.partners = game, index, partners
        self._links = [
            (k, other, *game.gains(index, other), game.joining_weight(index, other))
            for k, other in enumerate(game.system.neighbours[index], start=1)
        ]

    def play(
        self, step: int, activity: Sequence[float], strained: Sequence[bool], wanted_by: Partners
    ) -> None:
        """Add each link that is heavy or has a strained end. Then move, if it is the player's turn.

        `activity` and `strained` are the player's own, then its neighbours'. Both ends of a link
        see the same values, so they add it at the same step. One end alone would raise its cost.
        """
        if not (self.partners or wanted_by or any(activity) or any(strained)):
            return
        free = {}
        for k, other, own_gain, other_gain, joining in self._links:
            weight = (own_gain * activity[0] + other_gain * activity[k]) / 2  # `Game.weight`
            if not (weight > joining or strained[0] or strained[k]):
                free[other] = weight
            elif other not in self.partners:
                self.partners |= {other}
        # No move adds a link that neither end wants.
        if free and (self.partners or wanted_by) and self._game.has_turn(self._index, step):
            self.partners = self._game.best_move(self._index, self.partners, wanted_by, free)

"""The controllers that are compared."""

import pickle
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from joblib.externals.loky.backend.reduction import dumps

from coalition_mpc.errors import InputError
from coalition_mpc.partition import CENTRALIZED, DECENTRALIZED, canonical_partition
from coalition_mpc.phrases import quoted
from coalition_mpc.rigfile.schema import Rig
from coalition_mpc.rigfile.sizes import check_sizes
from coalition_mpc.rules.selection import SHIPPED, choose_rule

Kind = Literal["plain", "fixed", "rule"]


@dataclass(frozen=True)
class Contender:
    """A plain MPC, or this package's controllers in a fixed partition or under a rule."""

    label: str
    kind: Kind
    partition: str = ""
    """For a plain MPC, `centralized` or `decentralized`."""
    pickled_rule: bytes = b""
    runs_user_code: bool = False

    def fresh_rule(self) -> Any:
        """A copy of the rule as it was given, for `choose_rule`."""
        return pickle.loads(self.pickled_rule)


REFERENCE = Contender("plain centralized", "plain", CENTRALIZED)
_PLAIN = (REFERENCE, Contender("plain decentralized", "plain", DECENTRALIZED))


def choose_contenders(rig: Rig, partitions: object, rules: object) -> tuple[Contender, ...]:
    """The plain MPCs, the fixed partitions and the rules, each with a label of its own.

    Each argument is one entry, several, a mapping from labels to entries, or None for the defaults.
    """
    are_chosen = partitions is not None
    partitions = partitions if are_chosen else (CENTRALIZED, DECENTRALIZED)
    rules = tuple(SHIPPED) if rules is None else rules
    contenders = [
        *_PLAIN,
        *(_fixed(rig, *entry) for entry in _labelled(partitions, "partitions")),
        *(_under_rule(rig, *entry) for entry in _labelled(rules, "rules")),
    ]
    for contender in contenders:  # a default that is too large says so in its row
        if contender.kind == "fixed" and are_chosen:
            check_sizes(rig, contender.partition)
    by_label: dict[str, Contender] = {}
    for contender in contenders:
        label, copy = contender.label, 1
        while label in by_label:
            copy += 1
            label = f"{contender.label} ({copy})"
        by_label[label] = replace(contender, label=label)
    return tuple(by_label.values())


def _labelled(given: object, what: str) -> list[tuple[str, Any]]:
    """Each entry with its label, which is empty if it has none."""
    if isinstance(given, Mapping):
        for label in map(str, given):
            if not (label.strip() and label.isprintable()):
                raise InputError(f"{what}: a label must be one line of text, found {quoted(label)}")
        return [(str(label), entry) for label, entry in given.items()]
    is_one = isinstance(given, str | bytes | Path) or callable(given)
    entries = given if isinstance(given, Iterable) and not is_one else [given]
    return [("", entry) for entry in entries]


def _fixed(rig: Rig, label: str, text: object) -> Contender:
    if not (isinstance(text, str) and text):
        example = f"such as {CENTRALIZED} or a+b/c"
        raise InputError(f"a partition must be text, {example}, found {quoted(text)}")
    partition = canonical_partition(text, rig.names)
    word = text.strip().lower()
    name = word if word in (CENTRALIZED, DECENTRALIZED) else partition
    return Contender(label or f"fixed {name}", "fixed", partition)


def _under_rule(rig: Rig, label: str, rule: Any) -> Contender:
    name = choose_rule(rule, rig).name
    try:
        pickled = bytes(dumps(rule))  # by cloudpickle, which takes lambdas and a notebook's classes
    except Exception as error:  # a user's object can raise anything
        raise InputError(
            f"the rule {quoted(label or name)} cannot be copied to another process: {error}. "
            "Give its class, and create such things as files and locks in `__init__`"
        ) from error
    is_shipped = isinstance(rule, str) and name in SHIPPED
    return Contender(label or name, "rule", pickled_rule=pickled, runs_user_code=not is_shipped)

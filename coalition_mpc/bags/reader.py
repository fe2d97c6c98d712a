"""Finds a run in a bag, and reads its messages."""

import re
import struct
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

from coalition_mpc.agents import messages as m
from coalition_mpc.agents.topics import SHARED
from coalition_mpc.bags.cdr import KINDS, decoder
from coalition_mpc.bags.storage import NOT_A_BAG, Storage
from coalition_mpc.errors import InputError
from coalition_mpc.model.system import System
from coalition_mpc.output.recording import Recording, system_of

Run = tuple[str, bytes]
"""A namespace, and a run's number as it is serialized."""

_SUFFIXES = (".mcap", ".db3", ".mcap.zstd", ".db3.zstd")
# Where fields lie in serialized messages. Looking is far cheaper than decoding, and a RunInfo of
# a newer format might not decode at all.
_RUN, _FORMAT, _PHASE = slice(4, 12), 12, 28
_RUNNING = m.RUNNING.encode()


@dataclass(eq=False)
class Bag:
    """One run in a bag's files."""

    files: Sequence[Path]
    info: m.RunInfo
    run: Run
    notes: list[str]
    """What the user should know, such as that a file is cut short."""
    malformed: int = 0
    """Messages so far that could not be decoded."""

    @cached_property
    def system(self) -> System:
        """The system as the run's controllers modelled it."""
        return system_of(self.info)

    def messages(self, *kinds: type) -> Iterator[Any]:
        """The run's messages of these classes, or of all, in recorded order and with repeats."""
        namespace, number = self.run
        for kind, where, data in _ours([Storage(file) for file in self.files]):
            if (kinds and kind not in kinds) or where != namespace:
                continue
            if kind is m.Setpoint or data[_RUN] == number:  # a setpoint names no run
                if (message := decoder(kind)(data)) is None:
                    self.malformed += 1
                else:
                    yield message

    def new_recording(self) -> Recording:
        """An empty recording of this run, labelled after its folder."""
        recording, folder = Recording(self.info, self.system), self.files[0].resolve().parent
        recording.label = (folder.parent if folder.name == "bag" else folder).name
        return recording

    def annotate(self, recording: Recording) -> None:
        """Note what a recording lacks, once it has been given the messages."""
        notes = recording.notes
        notes += self.notes
        if gaps := recording.gaps():
            spans = [f"{first} to {last}" if last > first else str(first) for first, last in gaps]
            more = f" and {len(spans) - 5} more stretches" if spans[5:] else ""
            notes.append(f"The bag lacks steps {', '.join(spans[:5])}{more}.")
        if not recording.finished:
            notes.append("The bag ends before the run did.")
        if count := self.malformed + recording.malformed:
            notes.append(f"Malformed messages were left out: {count}.")


def open_bag(path: Path | str) -> Bag:
    """The longest run in an output folder, a bag folder, or one `.mcap` or `.db3` file."""
    path = Path(path)
    storages = [Storage(file) for file in _files(path)]
    infos: dict[Run, bytes] = {}
    steps: Counter[Run] = Counter()
    found = False
    for kind, namespace, data in _ours(storages):
        found = True
        if kind is m.RunInfo:
            infos.setdefault((namespace, data[_RUN]), data)
        elif kind is m.State:
            steps[namespace, data[_RUN]] += data.startswith(_RUNNING, _PHASE)
    damage = [f"{storage.path.name} {storage.damage}" for storage in storages if storage.damage]
    if all(storage.damage == NOT_A_BAG for storage in storages):
        raise InputError(f"{storages[0].path} {NOT_A_BAG}")
    if not infos:
        lack = "no run_info message, which carries the rig file" if found else "none of our topics"
        advice = "; ".join(damage) or "record a coalition_mpc run with all its topics"
        raise InputError(f"{path} holds {lack}: {advice}")
    run = max(infos, key=lambda run: steps[run])
    info, notes = _info(path, infos[run]), [f"{text}." for text in damage]
    if (count := len(infos.keys() | steps.keys())) > 1:
        notes.append(
            f"The bag holds {count} runs. This is the longest that has its run_info: "
            f"run {info.run} in namespace {run[0] or '/'}."
        )
    return Bag([storage.path for storage in storages], info, run, notes)


def read_recording(path: Path | str) -> Recording:
    """The whole of a bag's run."""
    bag = open_bag(path)
    recording = bag.new_recording()
    for message in bag.messages():
        recording.add(message)
    bag.annotate(recording)
    return recording


def _files(path: Path) -> list[Path]:
    """The files themselves say all that is needed, so `metadata.yaml` may be stale or absent."""
    try:
        if path.is_file():
            return [path]
        if not path.is_dir():
            raise InputError(f"{path}: {'not a bag' if path.exists() else 'no such bag'}")
        folder = path / "bag" if (path / "bag").is_dir() else path
        files = [f for f in folder.iterdir() if f.name.endswith(_SUFFIXES) and f.is_file()]
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
    if not files:
        raise InputError(f"{folder} is not a bag: it holds no .mcap or .db3 file")
    return sorted(files, key=lambda file: re.sub(r"\d+", lambda n: n[0].zfill(20), file.name))


def _ours(storages: Sequence[Storage]) -> Iterator[tuple[type, str, bytes]]:
    """The class, namespace and bytes of each message of one of our types."""
    for storage in storages:
        try:
            for (name, type_name, _), _, data in storage.records():
                if kind := KINDS.get(type_name):
                    yield kind, _namespace(name, kind), data
        except OSError as error:
            raise InputError(f"{storage.path} cannot be read: {error.strerror}") from None


@lru_cache(maxsize=2**16)
def _namespace(topic: str, kind: type) -> str:
    depth = SHARED[kind].count("/") + 1 if kind in SHARED else 2
    return "/".join(topic.split("/")[:-depth])


def _info(path: Path, data: bytes) -> m.RunInfo:
    if len(data) >= _FORMAT + 4:
        (version,) = struct.unpack_from("<I" if data[1] else ">I", data, _FORMAT)
        if version > m.BAG_FORMAT:
            raise InputError(
                f"{path} is in bag format {version}, and this release reads formats up to "
                f"{m.BAG_FORMAT}: install a newer coalition_mpc"
            )
    info = decoder(m.RunInfo)(data)
    if not isinstance(info, m.RunInfo):
        raise InputError(f"{path}: its run_info message is damaged")
    return info

"""The message definitions that a bag embeds, so that it can be read without this package.

`generate_msgdef` of `rosbags` would drop the comments, which give the units.
"""

import re
from functools import cache

from coalition_mpc.resources import share_folder

PREFIX = "coalition_mpc/msg/"

_NESTED_TYPE = re.compile(r"^\s*(?:coalition_mpc/(?:msg/)?)?([A-Z]\w*)", re.MULTILINE)


@cache
def definition(type_name: str) -> str:
    """The text of a type such as `coalition_mpc/msg/Step`, then of the types within it."""
    names, parts = [type_name.removeprefix(PREFIX)], list[str]()
    for name in names:  # grows as nested types are found
        text = (share_folder() / "msg" / f"{name}.msg").read_text(encoding="utf-8")
        names += [new for new in dict.fromkeys(_NESTED_TYPE.findall(text)) if new not in names]
        parts.append(f"{'=' * 80}\nMSG: coalition_mpc/{name}\n{text}" if parts else text)
    return "\n".join(parts)

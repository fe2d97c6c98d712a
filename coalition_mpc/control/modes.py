"""The modes: how a subsystem's input was computed. The guarantee covers the first two."""

NOMINAL = 0
"""As designed, and so was the step before."""
RESTARTED = 1
"""As designed again, after a push, a new load, a recovery or missed steps."""
RECOVERING = 2
"""Without a backup plan, or under `paper` by the softened problem: outside the guarantee."""
ON_LAST_PLAN = 3
"""No command came, so the plant followed the last plan: outside the guarantee."""

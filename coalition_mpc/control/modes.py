"""The modes: how a subsystem's input was computed. The guarantee covers the first two."""

NOMINAL = 0
"""The three-term law, inside its tube."""
RESTARTED = 1
"""The three-term law, started again from the measurement."""
RECOVERING = 2
"""The softened problem: outside the guarantee."""
ON_LAST_PLAN = 3
"""No command came, so the plant followed the last plan: outside the guarantee."""

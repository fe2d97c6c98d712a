"""How a subsystem's input came about, from the most assured to the least."""

NOMINAL = 0
"""The three-term law, inside its tube."""
RESTARTED = 1
"""The three-term law, started again from the measurement."""
RECOVERING = 2
"""The softened problem: outside the guarantee."""
ON_LAST_PLAN = 3
"""No command came, so the plant followed the last plan: outside the guarantee."""

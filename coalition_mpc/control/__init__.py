"""Private: tube design, quadratic programs and the three-term law."""

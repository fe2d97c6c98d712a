"""Private: what a run leaves behind, as tables, console lines and a report."""

"""Private: one offline page about one run or several."""

from coalition_mpc.output.report.page import write_report

__all__ = ["write_report"]

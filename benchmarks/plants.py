"""The shipped benchmark plants against a plain centralized MPC, as the table of docs/plants.md.

python benchmarks/plants.py
"""

from rigs import links_in_use, shipped, simulate

from coalition_mpc.comparison.plain_loop import closed_loop
from coalition_mpc.comparison.tracking import tracking_cost

NAMES = ("power_network", "four_tanks", "platoon")


def main() -> None:
    """Print one row for each plant."""
    print("| Plant | Plain MPC | Centralized | Free | Links | Switches | Outside | Past a limit |")
    print("|---" * 8 + "|")
    for name in NAMES:
        runs = [simulate(shipped(name), partition) for partition in ("centralized", "")]
        system, free = runs[0].system, runs[1].summary
        plain = closed_loop(system, system.rig.simulation.steps, centralized=True)
        cost = tracking_cost(system, *plain)
        extra = (tracking_cost(system, run.states, run.inputs) / cost - 1 for run in runs)
        cells = [f"`{name}`", f"{cost:.6g}", *(f"{round(x, 4) + 0.0:+.2%}" for x in extra)]
        cells += [f"{links_in_use(runs[1]):.0%}", free.switches, free.steps_outside_guarantee]
        cells.append(sum(run.summary.limit_violations for run in runs))
        print("|", " | ".join(map(str, cells)), "|")


if __name__ == "__main__":
    main()

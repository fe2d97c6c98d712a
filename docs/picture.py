"""Writes docs/run.png, the README's picture, from the demo's report. It needs chromium.

python docs/picture.py
"""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

from playwright.sync_api import sync_playwright

from coalition_mpc.offline.simulation import simulate
from coalition_mpc.output.report import write_report
from coalition_mpc.rigfile.loader import load_rig
from coalition_mpc.schemes.selection import build_system

# Leaves the timeline, its reasons and the carts.
_STYLE = """
header, footer, nav, h2, p, button, #figures, main > section:not(#stage) { display: none; }
body { padding: 0 24px 8px; }
#stage { margin-top: 16px; }
"""
_TIME = "2.7"  # s, at which the carts are drawn


def main() -> None:
    """Simulate the demo, and take a picture of the top of its report."""
    with TemporaryDirectory() as folder, sync_playwright() as playwright:
        report = Path(folder) / "report.html"
        write_report([simulate(build_system(load_rig("stiff_chain")))], report)
        program = shutil.which("chromium") or shutil.which("chromium-browser")
        browser = playwright.chromium.launch(
            executable_path=program, args=["--disable-background-networking"]
        )
        page = browser.new_page(offline=True, viewport={"width": 1100, "height": 900})
        page.goto(report.as_uri())
        page.wait_for_selector("body[data-drawn]")
        page.locator("#slider").fill(_TIME)
        page.add_style_tag(content=_STYLE)
        page.locator("body").screenshot(path=Path(__file__).with_name("run.png"))


if __name__ == "__main__":
    main()

"""Draw docs/images/williams-otto.png: the top of a real `plantloop compare` page.

Run `python benchmarks/picture.py`. It needs the `test` extra, Pillow, and chromium on PATH.
"""

import io
import shutil
import sys
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

import cosim

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "williams-otto.png"
WIDTH = 1120
MARGIN = 16


def screenshot(report: Path, chromium: str) -> bytes:
    """Capture the table of measures and the two charts under it."""
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium, args=["--disable-gpu"])
        page = browser.new_page(viewport={"width": WIDTH, "height": 1000}, device_scale_factor=1.5)
        page.goto(report.as_uri())
        page.wait_for_selector("main[aria-busy=false]")
        charts = page.locator("section").nth(1).bounding_box()
        height = charts["y"] + charts["height"] + MARGIN
        return page.screenshot(clip={"x": 0, "y": 0, "width": WIDTH, "height": height})


def main() -> None:
    chromium = shutil.which("chromium") or sys.exit("chromium is not on PATH.")
    with tempfile.TemporaryDirectory() as scratch:
        comparison = cosim.compare("williams-otto", ["none", "tma", "adaptive"], out=scratch)
        image = Image.open(io.BytesIO(screenshot(comparison.report, chromium)))
    palette = image.convert("RGB").quantize(256, Image.Quantize.MEDIANCUT)
    palette.save(PICTURE, optimize=True)
    print(f"{PICTURE}: {PICTURE.stat().st_size / 1000:.0f} kB")


if __name__ == "__main__":
    main()

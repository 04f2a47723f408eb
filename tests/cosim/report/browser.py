"""Headless Chromium, with the checks that every page must pass."""

import re
import shutil
from contextlib import contextmanager

import pytest

HOSTILE = '</script><img src=//evil.invalid onerror=alert(1)><b>"x",&amp;</b>'
_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if program is None:
        pytest.skip("chromium is not on PATH")
    with playwright.sync_playwright() as driver:
        chromium = driver.chromium.launch(executable_path=program, args=_FLAGS)
        yield chromium
        chromium.close()


@contextmanager
def visit(browser, url):
    """Yield the drawn page; fail on a console error, an outside request or an axis with no unit."""
    page = browser.new_page(viewport={"width": 1400, "height": 900})
    page.set_default_timeout(90_000)
    errors, requests = [], []
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("dialog", lambda dialog: (errors.append("a script opened a dialog"), dialog.dismiss()))
    page.on("request", lambda request: requests.append(request.url))
    try:
        page.goto(url)
        page.wait_for_selector("main[aria-busy=false]")
        yield page
        titles = texts(page, ".xtitle, .ytitle")
        assert len(titles) == 2 * page.locator(".chart").count()
        assert [title for title in titles if not re.fullmatch(r".+ \(.+\)", title)] == []
        assert page.locator("main img, main b, main svg a").count() == 0
        assert errors == []
        assert [r for r in requests if not r.startswith((url, "data:", "blob:"))] == []
    finally:
        page.close()


def texts(page, selector):
    return page.locator(selector).all_text_contents()

"""A real browser, and what the console's tests do in it."""

import re

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect, sync_playwright

from tests.support import needs

PIXELS = "canvas => canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height).data"
MEAN = f"canvas => ({PIXELS})(canvas).reduce((sum, v, i, all) => sum + (i % 4 == 1) * 4 * v / all.length, 0)"
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--no-proxy-server",
    "--host-resolver-rules=MAP box.test 127.0.0.1",  # a name that gets no secure context
]

expect.set_options(timeout=20000)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=needs.program("chromium-headless-shell"), args=QUIET)


@pytest.fixture
def visit(browser, closing):
    """Opens a page; and at the end checks that no script failed, and that nothing came from elsewhere."""
    failures = []

    def open_page(url, **options):
        page = closing(browser.new_context(**options)).new_page()
        page.set_default_timeout(20000)
        page.on("pageerror", lambda error: failures.append(error))
        page.on(
            "request",
            lambda request: (
                re.match(r"(blob:)?http://(127.0.0.1|box.test):", request.url) or failures.append(request.url)
            ),
        )
        page.goto(url)
        return page

    yield open_page
    assert not failures


def assert_accessible(page):
    violations = Axe().run(page).response["violations"]
    grave = [
        (each["id"], each["nodes"][0]["html"])
        for each in violations
        if each["impact"] in ("serious", "critical")
    ]
    assert not grave, grave
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")

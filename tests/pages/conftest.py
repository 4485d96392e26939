"""A real browser, which opens only the files that the tests write."""

import os
import shutil

import pytest

_NAMES = ("chromium", "chromium-browser", "google-chrome")
_FLAGS = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]


class Page:
    """It records whatever the page complains of or asks for."""

    def __init__(self, tab, path):
        self.tab, self.complaints, self.requests = tab, [], []
        tab.on("console", lambda message: self.complaints.append(message.text))
        tab.on("pageerror", lambda error: self.complaints.append(error.stack))
        tab.on("request", lambda request: self.requests.append(request.url))
        tab.goto(path.as_uri())
        self.requests.remove(path.as_uri())

    def settle(self):
        self.tab.wait_for_function("document.querySelector('main').ariaBusy == 'false'", polling=50)

    def traces(self, selector):
        """For each of some figures, what is drawn in it."""
        self.settle()
        return self.tab.eval_on_selector_all(f"{selector} .plot", "all => all.map(p => p.data)")

    def texts(self, selector):
        self.settle()
        return self.tab.locator(selector).all_text_contents()

    def hover(self, selector):
        """The label that appears with the mouse on a marker."""
        self.settle()
        self.tab.locator(selector).first.hover(force=True)
        return self.tab.locator(".hovertext").first.text_content()

    def fits_a_phone(self):
        self.tab.set_viewport_size({"width": 360, "height": 740})
        self.tab.wait_for_function("document.documentElement.scrollWidth <= 360")
        self.tab.wait_for_function(
            "[...document.querySelectorAll('.main-svg')].every(svg => svg.clientWidth <= 360)"
        )
        return True


@pytest.fixture(scope="module")
def browser():
    program = os.environ.get("CHROMIUM") or next(filter(None, map(shutil.which, _NAMES)), None)
    if program is None:
        pytest.skip("Chromium is not installed; on Debian, apt-get install chromium")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=_FLAGS)


@pytest.fixture
def visit(browser):
    """Open a folder's page. Afterwards it must have logged nothing, and requested nothing."""
    pages = []

    def visit(folder):
        tab = browser.new_page(offline=True, viewport={"width": 800, "height": 600})
        tab.set_default_timeout(120_000)
        pages.append(Page(tab, folder / "report.html"))
        return pages[-1]

    yield visit
    for page in pages:
        page.settle()
        page.tab.close()
        assert page.complaints == page.requests == []

import shutil

import pytest

FLAGS = ["--disable-gpu", "--disable-quic"]  # Playwright itself turns off the browser's background traffic


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("chromium is not on PATH")
    playwright = pytest.importorskip("playwright.sync_api")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=FLAGS)


@pytest.fixture
def visit(browser):
    """Opens a report. The test fails if the page logs a fault, shows a dialog or asks for any other file."""
    page = browser.new_page(viewport={"width": 1300, "height": 1400}, timezone_id="Asia/Tokyo", offline=True)
    faults, opened, requests = [], [], []
    page.on("console", lambda message: message.type in ("error", "warning") and faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(error.stack))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: requests.append(request.url))

    def open_report(path):
        opened.append(path.as_uri())
        page.goto(path.as_uri())
        return page

    yield open_report
    page.close()
    assert faults == []
    assert requests == opened

"""The system's Chromium, offline, on a page in a file. The tests use it too."""

import contextlib
import shutil
from collections.abc import Iterator
from pathlib import Path

from playwright.sync_api import Browser, Page, sync_playwright

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
_OFFLINE = ["--host-resolver-rules=MAP * ~NOTFOUND", "--disable-gpu"]


@contextlib.contextmanager
def chromium() -> Iterator[Browser]:
    """A browser with no window and no GPU, that can look up no host."""
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=CHROMIUM, args=_OFFLINE)


def open_report(browser: Browser, path: Path) -> tuple[Page, list[str]]:
    """A report once all its charts are drawn; and a growing list of its errors and of what else it asks for."""
    page = browser.new_page(viewport={"width": 1400, "height": 900}, offline=True)
    faults = []
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("console", lambda message: faults.append(message.text) if message.type == "error" else None)
    page.on("request", lambda request: faults.append(request.url) if request.url != path.as_uri() else None)
    page.goto(path.as_uri(), timeout=120_000)
    if not faults:
        page.wait_for_selector("body[data-ready]", timeout=120_000)
    return page, faults

import os
from importlib.metadata import version

import matplotlib
import pytest
from hypothesis import settings

import mse
from helpers import has_program

matplotlib.use("agg")
# Most fits here are tiny, and compiling them at leisure would take most of the suite's time.
os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
if version("jaxlib").startswith("0.10."):  # XLA aborts on a flag that it does not know
    os.environ.setdefault("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="module")
def open_page():
    """Opens a file or an address in headless Chromium.

    Any console message, or request to anywhere else, fails the test.
    """
    from playwright.sync_api import Error, sync_playwright

    if not (chromium := has_program("chromium")):
        pytest.skip("Chromium is not installed")
    complaints = []

    def open_file(path, width=1366, height=768, **options):
        is_file = not isinstance(path, str)
        address = path.as_uri() if is_file else path
        own = address.partition("?")[0], "data:", "blob:"
        page = browser.new_page(
            viewport={"width": width, "height": height}, offline=is_file, **options
        )
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(error.stack))
        page.on("request", lambda r: r.url.startswith(own) or complaints.append(r.url))
        page.set_default_timeout(20_000)
        page.goto(address)
        assert not complaints
        return page

    with sync_playwright() as playwright:
        try:
            browser = playwright.chromium.launch(executable_path=chromium)
        except Error:
            if os.environ.get("MSE_TESTS_NEED_ALL_TOOLS"):
                raise
            pytest.skip("Chromium does not start")
        yield open_file
        browser.close()
    assert not complaints


@pytest.fixture(scope="session")
def pei():
    return mse.load_stock("pei")

"""Open a page in headless Chromium."""

import json
import os
import shutil
from contextlib import contextmanager

import pytest

_QUIET = "--disable-quic --no-first-run --disable-background-networking --disable-component-update --disable-sync"


@contextmanager
def opened(path, width=1240, height=1000):
    """The driver, once every chart is drawn. On leaving, the page must have logged no error and requested nothing."""
    from selenium import webdriver

    program, driver_program = shutil.which("chromium") or shutil.which("chromium-browser"), shutil.which("chromedriver")
    if not (program and driver_program):
        pytest.skip("needs chromium and chromedriver on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for argument in [
        "--headless",
        "--disable-gpu",
        f"--window-size={width},{height}",
        *_QUIET.split(),
        *["--no-sandbox"] * as_root,
    ]:
        options.add_argument(argument)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver_program)) as driver:
        driver.get(path.as_uri())
        driver.execute_script("dispatchEvent(new Event('beforeprint'))")
        yield driver
        assert [entry for entry in driver.get_log("browser") if entry["level"] == "SEVERE"] == []
        events = [json.loads(entry["message"])["message"] for entry in driver.get_log("performance")]
        urls = [event["params"]["request"]["url"] for event in events if event["method"] == "Network.requestWillBeSent"]
        assert [url for url in urls if url.startswith(("http", "ws"))] == []

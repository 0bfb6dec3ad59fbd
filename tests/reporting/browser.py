"""Running a script in a page, in a real browser."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
)
_WATCH = "<script>const errors = []; onerror = (message) => errors.push(message); alert = onerror;</script>"
_PROBE = """<script>addEventListener("load", () => {
  const all = (selector) => [...document.querySelectorAll(selector)];
  const answer = JSON.stringify({answer: (() => { %s })(), errors});
  document.body.innerHTML = '<pre id="probe"></pre>';
  document.getElementById("probe").textContent = answer;
});</script>"""


def run_in_page(page, script, scratch):
    """What the function body `script` returns, once the page has loaded without an error or an alert."""
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser is None:
        pytest.skip("Chromium is not installed")
    probed = scratch / "probed.html"
    text = page.read_text(encoding="utf-8").replace("</head>", _WATCH + _PROBE % script + "</head>")
    probed.write_text(text, encoding="utf-8")
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [browser, *FLAGS, *as_root, f"--user-data-dir={scratch / 'profile'}", "--window-size=1280,900"]
    dom = subprocess.run(
        [*command, "--dump-dom", probed.as_uri()], capture_output=True, check=True, timeout=180
    )
    found = json.loads(html.unescape(re.findall('<pre id="probe">(.*?)</pre>', dom.stdout.decode())[-1]))
    assert found["errors"] == []
    return found["answer"]

"""Runs a script inside a report in headless Chromium and returns what it found."""

import base64
import hashlib
import html
import json
import os
import re
import shutil
import subprocess

import pytest

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--window-size=1400,1000",
    "--virtual-time-budget=60000",
    "--dump-dom",
]
DRIVER = """
(async () => {
  const one = (selector) => document.querySelector(selector);
  const all = (selector) => [...document.querySelectorAll(selector)];
  const names = () => all("tbody th").map((cell) => cell.textContent);
  const press = (element, key) =>
    element.dispatchEvent(new KeyboardEvent("keydown", { key, bubbles: true }));
  const set = (selector, values) =>
    Object.assign(one(selector), values).dispatchEvent(new Event("input", { bubbles: true }));
  const shown = async () => {
    while (one("#name").textContent !== one("[aria-current] th").textContent)
      await new Promise((resolve) => setTimeout(resolve, 5));
  };
  const found = {};
  try { await shown(); STEPS } catch (error) { found.error = String(error); }
  document.body.replaceChildren(Object.assign(document.createElement("output"), {
    textContent: JSON.stringify(found) }));
})();
"""


def drive(page, steps, folder):
    """Run `steps`, which fill the object `found`, on a copy of the page that admits them."""
    chromium = shutil.which("chromium") or pytest.skip("Chromium is not installed")
    script = DRIVER.replace("STEPS", steps).encode()
    digest = base64.b64encode(hashlib.sha256(script).digest())
    copy = folder / "report.html"
    page = page.replace(b"script-src ", b"script-src 'sha256-%s' " % digest, 1)
    copy.write_bytes(page.replace(b"</body>", b"<script>%s</script></body>" % script))
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [chromium, *FLAGS, *as_root, f"--user-data-dir={folder / 'profile'}", copy.as_uri()]
    dom = subprocess.run(command, capture_output=True, check=True, timeout=120).stdout.decode()
    found = json.loads(html.unescape(re.search("<output>(.*)</output>", dom)[1]))
    assert "error" not in found, found["error"]
    return found

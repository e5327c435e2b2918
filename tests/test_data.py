"""`make data`, against a server of the test's own."""

import csv
import hashlib
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from benchmarks.data import LISTING
from tests.support import ROOT, environment

SERVED = {"/us/images/c0ffee/in/a%20b%23.png": b"right", "/us/images/c0ffee/other.png": b"changed"}


@pytest.fixture
def server():
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.server.asked.append(self.path)
            self.send_response(200 if self.path in SERVED else 404)
            self.end_headers()
            self.wfile.write(SERVED.get(self.path, b""))

    with HTTPServer(("127.0.0.1", 0), Handler) as running:
        running.asked = []
        threading.Thread(target=running.serve_forever, daemon=True).start()
        yield running
        running.shutdown()


def fetch(server, folder, paths):
    """Each file is listed with the checksum of b"right"."""
    checksum, listing = hashlib.sha256(b"right").hexdigest(), folder / "listing.tsv"
    rows = (f"{file}\tus/images\tc0ffee\t{path}\t{checksum}" for file, path in paths.items())
    listing.write_text("\n".join([LISTING.read_text("utf-8").splitlines()[0], *rows]))
    url = f"http://127.0.0.1:{server.server_port}"
    return subprocess.run(
        [sys.executable, "-m", "benchmarks.data", "--listing", listing, "--server", url],
        cwd=ROOT,
        env=environment(ANISO_DATA=str(folder / "data"), no_proxy="127.0.0.1"),
        capture_output=True,
        text=True,
    )


def test_a_file_is_fetched_once_and_again_if_it_is_damaged(server, tmp_path):
    file, requests = tmp_path / "data" / "real" / "set" / "a.png", []
    for is_damaged in (False, False, True):
        if is_damaged:
            file.write_bytes(b"rig")
        done = fetch(server, tmp_path, {"real/set/a.png": "in/a b#.png"})
        assert (done.returncode, file.read_bytes()) == (0, b"right")
        requests.append(len(server.asked))
    assert requests == [1, 1, 2]


def test_it_says_what_it_cannot_get_and_keeps_the_rest(server, tmp_path):
    (tmp_path / "data" / "formats").mkdir(parents=True)
    paths = {"gone.png": "gone.png", "changed.png": "other.png", "a.png": "in/a b#.png"}
    done = fetch(server, tmp_path, paths)
    gone, changed = done.stderr.splitlines()
    assert done.returncode == 1
    assert gone.startswith("cannot fetch gone.png: 404")
    assert changed.startswith("cannot fetch changed.png: SHA256")
    assert "1 of 3 files" in done.stdout
    assert "urban" in done.stdout
    assert "formats" not in done.stdout.splitlines()[-1]
    assert sorted(path.name for path in (tmp_path / "data").iterdir()) == ["a.png", "formats"]


def test_the_checksums_are_those_of_the_images_that_the_tests_use(data):
    rows = list(csv.DictReader(LISTING.read_text("utf-8").splitlines(), delimiter="\t"))
    assert rows
    for row in rows:
        assert hashlib.sha256((data / row["file"]).read_bytes()).hexdigest() == row["sha256"]

"""Fetches the public images of the benchmarks, by repository, commit and checksum.

They go into the folder that ANISO_DATA names. Their terms are those of their repositories, which
data.tsv lists; several state none, and PolyU's are for non-commercial use only.
"""

import argparse
import csv
import os
import sys
from pathlib import Path
from urllib.parse import quote

ROOT = Path(__file__).resolve().parents[1]
LISTING = Path(__file__).with_name("data.tsv")
GITHUB = "https://raw.githubusercontent.com"
# Several clones can share one folder.
_SHARED = ROOT.parent / "shared" / "data"
DATA = Path(os.environ.get("ANISO_DATA") or (_SHARED if _SHARED.is_dir() else ROOT / "data"))
DATA = DATA.absolute()  # the tests change their folder
#: Crops, conversions and gatherings, which no repository holds as they are.
NOT_FETCHED = (
    "aerial/naip*",
    "depth/kinect_seq",
    "depth/middlebury*",
    "formats",
    "real/compact",
    "real/ct",
    "real/dark",
    "real/kinect",
    "real/sky",
    "training",
    "urban",
)


def lacking(folder: Path) -> list[str]:
    """What the folder lacks of that which cannot be fetched."""
    return [pattern for pattern in NOT_FETCHED if not any(folder.glob(pattern))]


def fetch(folder: Path, listing: Path, server: str) -> int:
    """Keeps the files that are right already. Returns how many it could not get."""
    import pooch

    pooch.get_logger().setLevel("WARNING")
    rows = list(csv.DictReader(listing.read_text("utf-8").splitlines(), delimiter="\t"))
    failed = 0
    for row in rows:
        url = f"{server}/{row['repository']}/{row['commit']}/{quote(row['path'])}"
        file = folder / row["file"]
        try:
            pooch.retrieve(url, f"sha256:{row['sha256']}", file.name, file.parent)
        except (OSError, ValueError) as error:  # ValueError is for a wrong checksum
            print(f"cannot fetch {row['file']}: {error}", file=sys.stderr)
            failed += 1
    print(f"{len(rows) - failed} of {len(rows)} files are in {folder}")
    if absent := lacking(folder):
        print(f"These are crops or conversions, and cannot be fetched: {', '.join(absent)}")
    return failed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--listing", type=Path, default=LISTING, help="in the form of data.tsv")
    parser.add_argument("--server", default=GITHUB, help="serves REPOSITORY/COMMIT/PATH")
    sys.exit(bool(fetch(DATA, **vars(parser.parse_args()))))

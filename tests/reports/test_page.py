import base64
import pickle
import re

import numpy as np
import pytest

from aniso_cli.reports.page import html_report, preview
from tests.reports.browser import drive
from tests.reports.scenes import awkward_frames, decoded, speckle

ODD_NAMES = [
    "</script><script>document.title='ran'</script>",
    '"><img src=data:, onerror="document.title=1"> &amp; $title <!--',
]


@pytest.mark.parametrize(("frame", "colour"), awkward_frames())
def test_previews_of_awkward_frames(frame, colour):
    made = preview(frame, frame, colour=colour, count=1)
    assert pickle.loads(pickle.dumps(made)) == made
    assert {decoded(picture).shape[:2] for picture in made.crop} == {frame.shape[:2]}


@pytest.mark.parametrize(("count", "whole"), [(3, True), (500, False), (100_000, False)])
def test_the_crop_holds_real_pixels(count, whole):
    before, after = speckle((300, 400, 3)), speckle((300, 400, 3), seed=1)
    made = preview(before, after, colour="rgb", count=count)
    (top, left), (height, width, _) = made.origin, decoded(made.crop[0]).shape
    assert ((height, width) == (300, 400)) == whole == (not made.overview)
    for frame, picture in zip((before, after), made.crop, strict=False):
        assert np.array_equal(decoded(picture), frame[top : top + height, left : left + width])


def test_an_empty_report_and_no_outside_address():
    page = html_report("caf\udce9", []).decode()
    assert "0 inputs" in page
    assert not re.search(r"https?:|url\(|href=|src=", page)


@pytest.fixture(scope="module")
def small_report(tmp_path_factory):
    frame = speckle((200, 300, 1))
    made = preview(frame, 255 - frame, colour="grey", count=5, labels=ODD_NAMES)
    entries = [
        ({"input": ODD_NAMES[0], "error": ODD_NAMES[1]}, None),
        ({"input": ODD_NAMES[1], "psnr": 100.5, "parameters": {ODD_NAMES[0]: 1}}, made),
        ({"input": "b10", "psnr": 9.5}, made),
        ({"input": "b9", "psnr": None, "identical": True}, made),
        ({"input": "caf\udce9\n", "psnr": -2.0}, None),
    ]
    steps = """
      found.names = names();
      found.texts = ["#name", "#left-label", ".failed", "tfoot"].map((s) => one(s).textContent);
      found.title = document.title;
      found.injected = all("img, body script:not([type])").length;
      found.styled = getComputedStyle(one("thead")).position;
      const stage = one("#overview").getBoundingClientRect();
      found.hits = [0.5, 0.2].map((part) =>
        document.elementFromPoint(stage.x + part * stage.width, stage.y + stage.height / 2).id);
      const look = () => [one("#place").textContent, one("#zoom").toDataURL()];
      set("#split", { value: 100 }); found.before = look();
      set("#split", { value: 0 }); found.after = look();
      const click = { buttons: 1, clientX: stage.x + 1, clientY: stage.y + 1 };
      one("#overview").dispatchEvent(new PointerEvent("pointerdown", click));
      found.clicked = look();
      press(one("#zoom"), "ArrowRight"); found.moved = look();
      set("#zoom-residual", { checked: true }); found.residual = look();
      found.sorted = [1, 1].map((column) => (all("thead button")[column].click(), names()));
      press(one("[aria-current] button"), "End"); await shown();
      found.last = [document.activeElement.textContent, one("#pictures").hidden];
    """
    page = html_report(ODD_NAMES[0], entries)
    return frame, drive(page, steps, tmp_path_factory.mktemp("browser"))


def test_names_stay_text(small_report):
    _, found = small_report
    assert found["names"] == [*ODD_NAMES, "b10", "b9", "caf\\xe9\\n"]
    failed = f"{ODD_NAMES[0]}failed: {ODD_NAMES[1]}"
    assert found["texts"] == [ODD_NAMES[1], ODD_NAMES[0], failed, "Mean36.00"]
    assert (found["title"], found["styled"]) == (ODD_NAMES[0], "sticky")
    assert found["injected"] == 2, "the page's own script and the driver"


def test_only_the_handle_of_the_slider_takes_the_pointer(small_report):
    assert small_report[1]["hits"] == ["split", "overview"]


def test_the_table_sorts_by_value_and_follows_the_keyboard(small_report):
    _, found = small_report
    rising = ["caf\\xe9\\n", "b10", ODD_NAMES[1], "b9"]
    assert found["sorted"] == [[*rising, ODD_NAMES[0]], [*rising[::-1], ODD_NAMES[0]]]
    assert found["last"] == [ODD_NAMES[0], True]


@pytest.mark.parametrize("step", ["before", "after", "clicked", "moved", "residual"])
def test_the_zoom_shows_the_pixels_that_it_names(small_report, step):
    frame, found = small_report
    place, url = found[step]
    top, left = map(int, re.match(r"Rows (\d+) to \d+, columns (\d+)", place).groups())
    if step in ("clicked", "moved"):
        assert (top, left) == (0, 8 * (step == "moved"))
    canvas = decoded(base64.b64decode(url.split(",")[1]))[:400:4, 4:400:4]
    bright = frame[top : top + 100, left + 1 : left + 100, 0] > 0
    if step == "residual":
        assert np.array_equal(canvas[..., 0] > canvas[..., 2], bright)
    else:
        assert np.array_equal(canvas[..., 0], 255 * (bright == (step == "before")))


def test_500_noisy_colour_images_make_a_usable_page(tmp_path):
    before, after = np.random.default_rng(0).random((2, 300, 400, 3))
    made = preview(before, after, colour="rgb", count=500)
    page = html_report("many", [({"input": f"{n}.png", "psnr": n / 9}, made) for n in range(500)])
    assert len(page) < 40e6
    steps = """
      all("thead button")[0].click(); all("thead button")[0].click();
      found.names = names();
      one("tbody tr").click(); await shown();
      found.shown = [one("#name").textContent, one("#pictures").hidden, all("img, canvas").length];
    """
    found = drive(page, steps, tmp_path)
    assert found["names"] == [f"{n}.png" for n in reversed(range(500))]
    assert found["shown"] == ["499.png", False, 4]

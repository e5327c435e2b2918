"""A stack in the figure and on the page."""

import base64
import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile

from aniso_cli.files import Header, Image
from aniso_cli.options import Settings
from aniso_cli.pipeline import driver, memory
from aniso_cli.pipeline.previews import Gatherer
from aniso_cli.pipeline.sinks import Gathered
from aniso_cli.pipeline.sources import InMemory
from aniso_cli.reports import pictures
from aniso_cli.reports.page import html_report, preview
from aniso_cli.reports.stack_preview import StackPreview, picks
from tests.reports.browser import drive
from tests.reports.scenes import awkward_frames, decoded, speckle
from tests.reports.test_pictures import GREY, copies, enlarged


def picked(stack, pick):
    return stack[list(pick.frames), pick.rows, pick.columns]


def preview_of(before, after):
    shown, cut, *_ = picks(before.shape, len(before), 10**7)
    arrays = {"before": before, "after": after, "coherence": np.clip(after[..., :1], 0, 1)}
    parts = ({name: picked(a, pick) for name, a in arrays.items()} for pick in (shown, cut))
    return StackPreview(shown, cut, *parts)


@pytest.mark.parametrize(
    ("command", "model", "counts"),
    [
        ("tvqp", None, (1, 2, 3)),
        ("denoise", None, (3, 1, 2)),
        ("adaptive-tv", "spacetime", (2, 2, 1)),
    ],
)
def test_the_reel_holds_the_input_and_the_output_in_any_tiling(command, model, counts, monkeypatch):
    whole = memory.tiling
    monkeypatch.setattr(memory, "tiling", lambda *given: replace(whole(*given), counts=counts))
    # So little that only the centre of a frame is kept.
    monkeypatch.setattr("aniso_cli.pipeline.previews.MOST_BYTES", 40_000)
    stack = np.random.default_rng(0).normal(100, 10, (9, 36, 48, 1)).astype(np.float32)
    stack[:, 20:23, 14:24] += 90
    header = Header.plain(stack.shape, stack.dtype)
    request, output = driver.Request(command, Settings(model=model)), Gathered(header)
    source = InMemory(Image(header, stack))
    stack_preview = driver.run(
        request, source, {}, {"image": output}, driver.Means(), True
    ).excerpt.stack_preview
    assert stack_preview.shown.describe() == (
        "5 of 9 frames, counted from 0; 26 × 20 pixels of each, from column 11, row 8."
    )
    assert (stack_preview.shown.frames, stack_preview.cut.frames) == ([0, 2, 4, 6, 8], range(9))
    assert stack_preview.cut.rows.start == 21, "the only one of the rows kept that meets the bar"
    for pick, arrays in (
        (stack_preview.shown, stack_preview.shown_arrays),
        (stack_preview.cut, stack_preview.cut_arrays),
    ):
        np.testing.assert_array_equal(arrays["before"], picked(stack, pick))
        np.testing.assert_array_equal(arrays["after"], picked(output.image().pixels, pick))


@pytest.mark.parametrize("frame", [(64, 64, 1), (1080, 1920, 3), (9000, 9000, 200)])
def test_the_memory_is_bounded_at_any_length(frame):
    def held(count):
        return Gatherer(Header.plain((count, *frame), np.uint8), 2**30).held

    assert held(1) == 0 < held(256_000) == held(256) < 2**30 / 7


def test_a_cut_stays_within_one_volume_of_a_series():
    assert picks((3 * 7, 8, 8), 7, 10**6)[1].frames == range(7, 14)


def test_the_figure_shows_the_frames_and_the_cut_pixel_for_pixel():
    before, after = speckle((32, 48, 48, 1)), speckle((32, 48, 48, 1), seed=1)
    stack_preview = preview_of(before, after)
    sheet = decoded(
        pictures.restoration_figure(before[16], after[16], stack_preview=stack_preview, **GREY)
    )
    for stack in (before, after):
        found = [k for k in range(32) if copies(sheet, enlarged(stack[k, 20:, 4:-4], 8))]
        assert found == [0, 8, 16, 23, 31]
        cut = stack[1:-1, stack_preview.cut.rows.start, 1:-1, 0]
        assert copies(sheet, np.kron(cut, np.ones((8, 11)))) == 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("frame", "colour"), awkward_frames())
def test_awkward_stacks_draw_without_a_warning(frame, colour):
    stack = np.stack([frame, frame])
    stack_preview = preview_of(stack, stack)
    assert decoded(
        pictures.restoration_figure(
            frame, frame, title="", colour=colour, stack_preview=stack_preview
        )
    ).any()
    assert len(preview(stack, stack, colour=colour, count=1, stack=stack_preview.shown).crop) == 6


@pytest.mark.parametrize(
    "command", ["estimate-angles -o a.tif", "estimate-shear -o a.tif", "find-rectangles -o a.json"]
)
def test_figures_of_maps_and_rectangles_show_the_last_frame_too(aniso, command):
    aniso("sample moving --size 48 --noise 10 -o m.tif")
    stack = tifffile.imread("m.tif")[:5]
    sheets = []
    for last in (stack[4], stack[4, ::-1]):
        tifffile.imwrite("m.tif", np.stack([*stack[:4], last]))
        aniso(f"{command} m.tif --noise 10 --plot p.png")
        sheets.append(decoded(Path("p.png").read_bytes())[-400:, -400:])
    assert (np.abs(sheets[0] - sheets[1]) > 20).mean() > 0.05


def test_a_sequence_reaches_the_page_as_a_stack(aniso):
    Path("frames").mkdir()
    for number, frame in enumerate(speckle((3, 20, 20))):
        tifffile.imwrite(f"frames/{number}.tif", frame)
    aniso("tvqp frames --sequence --weight 0 -o a.tif --report r.html")
    shown = json.loads(re.search('id="entry-0">(.*?)</script>', Path("r.html").read_text())[1])
    assert shown["preview"]["frames"] == [0, 1, 2]
    inputs = [decoded(base64.b64decode(url.split(",")[1])) for url in shown["preview"]["crop"][::3]]
    assert np.array_equal(np.array(inputs)[..., :1], speckle((3, 20, 20, 1)))


def test_the_frames_share_the_room_of_one_image():
    stack = np.random.default_rng(0).random((5, 300, 400, 3))
    made = preview(
        stack, stack[::-1], colour="rgb", count=500, stack=picks(stack.shape, 5, 10**7)[0]
    )
    assert sum(map(len, made.crop + made.overview)) * 500 < 27e6


def test_the_page_steps_through_the_frames(tmp_path):
    stack = speckle((41, 120, 120, 1))
    stack_preview = preview_of(stack, 255 - stack)
    pair = stack_preview.shown_arrays["before"], stack_preview.shown_arrays["after"]
    entries = [
        ({"input": "stack"}, preview(*pair, colour="grey", count=2, stack=stack_preview.shown)),
        ({"input": "single"}, preview(stack[1], stack[1], colour="grey", count=2)),
    ]
    steps = """
      const look = () =>
        [one("#frames :checked")?.parentNode.textContent, one("#zoom").toDataURL()];
      set("#split", { value: 100 }); set("#magnification", { value: 1 });
      found.labels = all("#frames label").map((label) => label.textContent.trim());
      found.looks = [look()];
      for (const key of ["ArrowRight", "ArrowRight", "ArrowRight", "ArrowLeft"]) {
        press(document.body, key); found.looks.push(look());
      }
      all("#frames label")[1].click(); found.looks.push(look());
      press(one("#zoom"), "ArrowRight"); press(one("#split"), "ArrowRight");
      found.looks.push(look());
      all("tbody tr")[1].click(); await shown(); press(document.body, "ArrowRight");
      found.single = [one("#stack").hidden, look()[1]];
    """
    found = drive(html_report("", entries), steps, tmp_path)

    def shows(url, number):
        return copies(decoded(base64.b64decode(url.split(",")[1])), stack[number, ..., 0]) == 1

    assert found["labels"] == [f"frame {number}" for number in range(0, 41, 10)]
    for (label, url), number in zip(found["looks"], [20, 30, 40, 0, 40, 10, 10], strict=True):
        assert label == f" frame {number}"
        assert shows(url, number)
    assert found["single"][0]
    assert shows(found["single"][1], 1)


def test_the_page_of_compare_holds_a_stack(aniso):
    aniso("sample moving --size 32 -o a.tif")
    aniso("compare a.tif a.tif --report r.html")
    assert '"frames": [0, 4, 8, 11, 15]' in Path("r.html").read_text()

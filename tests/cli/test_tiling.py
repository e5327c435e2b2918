import math
from dataclasses import replace

import numpy as np
import pytest

from aniso_cli.engine.survey import Stack
from aniso_cli.errors import InputError
from aniso_cli.files import Header, Image
from aniso_cli.methods import COMMANDS
from aniso_cli.options import Settings
from aniso_cli.pipeline import memory
from aniso_cli.pipeline.blocks import blocks
from aniso_cli.pipeline.planning import make_plan
from aniso_cli.pipeline.sources import Spans

MIB = memory.MIB


@pytest.fixture(scope="module")
def planned():
    values = np.random.default_rng(0).normal(size=(1, 40, 40, 1))
    made = make_plan(COMMANDS["tvqp"], Settings(), values.shape, Stack(), values.__getitem__)
    return replace(made, plan=made.plan.needing(reach=100))


def tiling(planned, shape, mebibytes, frame_bytes=0):
    limit = memory.PROCESS_BYTES + mebibytes * MIB
    return memory.tiling(shape, Stack("T", shape[0]), planned, lambda n: n * frame_bytes, limit, 0)


def largest_bytes(found, shape, frame_bytes=0):
    per_pixel = (
        found.plan.needs.pixel_bytes + found.plan.needs.sample_bytes + memory.WINDOW_SAMPLE_BYTES
    )
    return max(
        per_pixel * math.prod(part.stop - part.start for part in block.outer)
        + frame_bytes * (block.core[0].stop - block.core[0].start)
        for block in blocks(shape, Stack("T", shape[0]), found.plan, found.counts)
    )


def test_context_grows_with_the_memory_that_is_free_for_it(planned):
    shape, reaches = (1, 20_000, 30_000, 1), []
    for mebibytes in (14, 100, 4000):
        found = tiling(planned, shape, mebibytes)
        assert largest_bytes(found, shape) + found.spare <= mebibytes * MIB
        reaches.append(found.plan.needs.reach)
    assert 100 == reaches[0] < reaches[1] < reaches[2]


def test_unfinished_frames_of_a_sequence_count(planned):
    movie = replace(planned, plan=planned.plan.needing(frame_reach=5))
    shape = 300, 2000, 2000, 1
    found = tiling(movie, shape, 900, frame_bytes=16 * MIB)
    assert min(found.counts) > 1
    assert largest_bytes(found, shape, 16 * MIB) <= 900 * MIB


def test_the_need_in_a_refusal_is_enough(planned):
    shape = 1, 5000, 5000, 1
    with pytest.raises(InputError, match="needs") as refusal:
        tiling(planned, shape, 1)
    needed = int(str(refusal.value).split()[1].rstrip("M")) - memory.PROCESS_BYTES // MIB
    assert tiling(planned, shape, needed).spare >= 0
    with pytest.raises(InputError):
        tiling(planned, shape, needed - 1)


@pytest.mark.parametrize(("room", "reads"), [(0, 18), (2 * 10 * 30, 6), (10**6, 2)])
def test_spans_read_ahead_within_their_room(room, reads):
    pixels = np.random.default_rng(0).integers(0, 255, (1, 20, 100, 1), np.uint8)
    image, asked = Image(Header.plain(pixels.shape, np.uint8), pixels), []
    spans = Spans(lambda *w: asked.append(w) or image.window(*w), image.header, room)
    for top in (0, 10):
        for left in range(0, 90, 10):
            window = slice(0, 1), slice(top, top + 10), slice(left, left + 15)
            np.testing.assert_array_equal(spans.read(*window).pixels, pixels[window])
    assert len(asked) == reads


def test_without_a_named_limit_tiles_are_modest_unless_that_costs_much(planned):
    modest = replace(planned, command=replace(planned.command, tile_bytes=300 * MIB))
    shape, limit = (1, 4000, 6000, 1), 64_000 * MIB

    def frugal(planned, held=0):
        return memory.frugal_tiling(shape, Stack(), planned, lambda _: held, limit, 0)

    assert frugal(planned).counts == (1, 1, 1)
    narrow = replace(modest, plan=modest.plan.needing(reach=30))
    assert 150 * MIB < largest_bytes(frugal(narrow), shape) <= 300 * MIB
    assert frugal(narrow, held=500 * MIB).counts == frugal(narrow).counts
    for reach in (300, 3000):
        assert frugal(replace(modest, plan=modest.plan.needing(reach=reach))).counts == (1, 1, 1)

import asyncio
import os
import subprocess
import sys
import threading
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import tifffile

import aniso_cli
from aniso_cli.batch.cluster import Cluster
from aniso_cli.batch.job import Done, Job
from aniso_cli.engine.runtime.execution import executing
from aniso_cli.engine.runtime.machine import free_memory, usable_cores
from aniso_cli.engine.survey import Stack
from aniso_cli.methods import COMMANDS
from aniso_cli.options import Settings
from aniso_cli.pipeline import driver, memory
from aniso_cli.pipeline.blocks import apply_block, blocks
from aniso_cli.pipeline.planning import make_plan
from benchmarks import solids
from benchmarks.processes import photograph
from tests.support import RESTORATIONS, environment, rms

GEOTAGS = [(33550, "d", 3, (0.5, 0.5, 0)), (33922, "d", 6, (0, 0, 0, 7e5, 4e6, 0))]


def limit(mebibytes):
    return f"--max-memory {memory.PROCESS_BYTES + mebibytes * 2**20}"


@pytest.fixture
def large(aniso):
    image = aniso_cli.add_noise(photograph(700).astype(np.uint8), noise=15)
    tifffile.imwrite("large.tif", image, tile=(128, 128), compression="zlib", extratags=GEOTAGS)
    tifffile.imwrite("clean.tif", photograph(700).astype(np.uint8))


@pytest.fixture
def performed(monkeypatch):
    """The blocks that ran in this process."""
    seen, perform = [], driver.perform
    monkeypatch.setattr(driver, "perform", lambda task: seen.append(task.block) or perform(task))
    return seen


@pytest.mark.usefixtures("large")
@pytest.mark.parametrize("command", ["tvqp", "adaptive-tv", "diffuse", "gwl", "denoise"])
def test_tiles_match_the_whole(aniso, performed, command):
    [whole] = aniso(f"{command} large.tif -o whole.tif --reference clean.tif --json").records
    [tiled] = aniso(
        f"{command} large.tif -o tiled.tif --reference clean.tif --json {limit(40)}"
    ).records
    assert len(performed) > 2
    assert tiled["parameters"] == whole["parameters"]
    assert (tiled["psnr"], tiled["ssim"]) == pytest.approx((whole["psnr"], whole["ssim"]), rel=1e-3)
    difference = tifffile.imread("whole.tif").astype(int) - tifffile.imread("tiled.tif")
    assert rms(difference) < 0.5
    assert np.abs(difference).max() <= (2 if command == "tvqp" else 5)
    assert tifffile.TiffFile("tiled.tif").pages[0].tags[33922].value == GEOTAGS[1][3]


@pytest.mark.usefixtures("large")
def test_a_tiled_map_streams_and_keeps_its_place(aniso):
    [whole] = aniso("estimate-angles large.tif -o whole.tif --json").records
    [tiled] = aniso(f"estimate-angles large.tif -o tiled.tif --json {limit(16)}").records
    assert (tiled["angle"], tiled["coherence"]) == pytest.approx(
        (whole["angle"], whole["coherence"]), abs=0.01
    )
    assert tifffile.TiffFile("tiled.tif").pages[0].tags[33922].value == GEOTAGS[1][3]


def test_a_long_movie_runs_in_windows(aniso, performed):
    film = aniso_cli.sample("moving", size=48)
    tifffile.imwrite(
        "film.tif", aniso_cli.add_noise(np.concatenate([film, film[::-1]] * 6), noise=20)
    )
    aniso("adaptive-tv film.tif --model spacetime -o whole.tif")
    aniso(f"adaptive-tv film.tif --model spacetime -o parts.tif {limit(50)}")
    assert len({block.core[0].start for block in performed}) > 1
    assert rms(tifffile.imread("whole.tif") - tifffile.imread("parts.tif")) < 0.3


@pytest.fixture
def solid(aniso):
    volume = aniso_cli.add_noise(solids.tissue(64, slices=160), noise=20)
    tifffile.imwrite("solid.tif", volume, metadata={"axes": "ZYX"})


@pytest.mark.usefixtures("solid")
@pytest.mark.parametrize(
    "command",
    [
        "denoise",
        "diffuse --model eed --volume",
        "adaptive-tv --model ellipse --volume",
    ],
)
def test_blocks_of_a_volume_match_the_whole(aniso, performed, command):
    aniso(f"{command} solid.tif -o whole.tif")
    aniso(f"{command} solid.tif -o parts.tif {limit(70)}")
    assert len(performed) > 2
    assert rms(tifffile.imread("whole.tif") - tifffile.imread("parts.tif")) < 0.5


@pytest.mark.parametrize(
    ("command", "model"),
    [("denoise", None), ("diffuse", "eed"), ("adaptive-tv", "ellipse"), ("estimate-angles", None)],
)
def test_plans_for_volumes_declare_their_memory(command, model):
    values = aniso_cli.add_noise(solids.tissue(80), noise=20)[..., None]
    values[9, 9, 9] = np.nan
    given, stack = Settings(model=model, volume=True), Stack("Z", 80)
    plan = make_plan(COMMANDS[command], given, values.shape, stack, values.__getitem__).plan
    [block] = blocks(values.shape, stack, plan)
    tracemalloc.start()
    apply_block(plan, block, values, {})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak / 80**3 <= plan.needs.pixel_bytes + plan.needs.sample_bytes


@pytest.mark.usefixtures("large")
def test_too_little_memory_is_refused_with_the_need(aniso):
    [line] = aniso("tvqp large.tif -o a.tif --max-memory 100M", 1).err
    assert not Path("a.tif").exists()
    need = line.split("needs ")[1].split()[0]
    assert 260 < int(need.removesuffix("M")) < 400
    aniso(f"tvqp large.tif -o a.tif --max-memory {need}")


@pytest.mark.parametrize("bands", [1, 3])
@pytest.mark.parametrize(
    "method",
    [
        *RESTORATIONS,
        ("adaptive-tv", "spacetime"),
        ("estimate-angles", "variational"),
        ("estimate-angles", "double"),
        ("estimate-shear", None),
    ],
    ids=str,
)
def test_plans_declare_the_memory_that_they_take(method, bands):
    frames = 16 if method[1] == "spacetime" else 1
    values = np.repeat(photograph(768)[..., None], bands, axis=-1)
    values = aniso_cli.add_noise(values, noise=5).reshape(frames, -1, 768, bands)
    values[0, 9, 9] = np.nan
    stack = Stack("T", frames)
    plan = make_plan(
        COMMANDS[method[0]], Settings(model=method[1]), values.shape, stack, values.__getitem__
    ).plan
    [block] = blocks(values.shape, stack, plan)
    apply_block(plan, block, values[:, :40, :40], {})  # imports and traces
    tracemalloc.start()
    apply_block(plan, block, values, {})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak / 768**2 <= plan.needs.pixel_bytes + bands * plan.needs.sample_bytes


@pytest.mark.parametrize("command", ["tvqp", "denoise"])
def test_the_numpy_backend_declares_its_memory_too(command):
    values = aniso_cli.add_noise(photograph(300), noise=5)[None, ..., None]
    given = Settings(choice="patches") if command == "denoise" else Settings()
    with executing(backend="numpy", threads=1):
        plan = make_plan(COMMANDS[command], given, values.shape, Stack(), values.__getitem__).plan
        [block] = blocks(values.shape, Stack(), plan)
        tracemalloc.start()
        apply_block(plan, block, values, {})
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak / 300**2 <= plan.needs.pixel_bytes + plan.needs.sample_bytes


@pytest.mark.parametrize("shape", [(1, 40_000), (20_000, 4)])
def test_a_thin_image_keeps_to_the_memory_that_it_is_given(aniso, shape):
    tifffile.imwrite("thin.tif", np.random.default_rng(0).normal(100, 15, shape).astype("u1"))
    tracemalloc.start()
    try:
        aniso(f"denoise thin.tif -o out.tif --choice network --threads 1 {limit(16)}")
        assert tracemalloc.get_traced_memory()[1] < 60 * 2**20
    finally:
        tracemalloc.stop()


def test_a_soft_limit_and_shared_memory_count(tmp_path):
    (tmp_path / "memory.max").write_text("max\n")
    (tmp_path / "memory.high").write_text("300000000\n")
    (tmp_path / "memory.stat").write_text("anon 100000000\nfile 90000000\nshmem 50000000\n")
    assert free_memory(tmp_path) == 150_000_000


def test_container_limits(tmp_path):
    (tmp_path / "memory.max").write_text("300000000\n")
    (tmp_path / "memory.stat").write_text("anon 100000000\nfile 150000000\n")
    (tmp_path / "cpu.max").write_text("50000 100000\n")
    assert (free_memory(tmp_path), usable_cores(tmp_path)) == (200_000_000, 1)


@pytest.mark.parametrize(
    ("entry", "folder", "limit_file", "used"),
    [
        ("0::/slurm/job/step", "slurm/job", "memory.max", "anon"),
        (
            "4:blkio,memory:/slurm/job/step",
            "memory/slurm/job",
            "memory.limit_in_bytes",
            "total_rss",
        ),
    ],
)
def test_the_limit_of_a_job_below_the_root(tmp_path, entry, folder, limit_file, used):
    (tmp_path / folder).mkdir(parents=True)
    (tmp_path / folder / limit_file).write_text("300000000\n")
    (tmp_path / folder / "memory.stat").write_text(f"{used} 100000000\n")
    (tmp_path / "own").write_text(f"{entry}\n")
    assert free_memory(tmp_path, tmp_path / "own") == 200_000_000


@pytest.fixture
def cluster(tmp_path):
    """On loopback: a scheduler that cannot import aniso, and two worker processes."""
    distributed = pytest.importorskip("distributed")
    known, processes = tmp_path.parent / f"{tmp_path.name}.json", []

    def start(*line):
        both = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        settings = environment(DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES="1")
        command = [sys.executable, *line, *both, "--scheduler-file", known]
        processes.append(
            subprocess.Popen(command, env=settings, cwd=tmp_path.parent, stderr=subprocess.DEVNULL)
        )

    def add_worker():
        start("-m", "distributed.cli.dask_worker", "--nthreads", "1", "--no-nanny")

    bare = "import sys; sys.modules['aniso_cli'] = None; import distributed.cli.dask_scheduler as s"
    try:
        start("-c", f"{bare}; s.main()", "--port", "0")
        add_worker()
        add_worker()
        with distributed.Client(scheduler_file=known, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            yield client.scheduler.address, processes[1:], add_worker
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_an_input_that_kills_its_workers_fails_alone(cluster):
    address, _, add_worker = cluster

    def work(job, request, means):
        if job.name == "fatal":
            os._exit(1)
        return Done(job.record())

    jobs = [Job(name, ()) for name in ("a", "fatal", "b", "c", "d")]
    for _ in range(3):
        add_worker()
    with Cluster(address, 1) as connected:
        records = [done.record for done in connected.run(work, jobs, driver.Request("tvqp"))]
    assert [record["input"] for record in records if "error" in record] == ["fatal"]
    assert len(records) == 5


@pytest.mark.usefixtures("pair")
def test_a_slow_transfer_ends_and_pixels_stay_out_of_the_graph(aniso, cluster, monkeypatch):
    from distributed import Client

    gather, submit, sent = Client._gather, Client.submit, []

    async def slow_gather(*arguments, **options):
        await asyncio.sleep(1.3)
        return await gather(*arguments, **options)

    def noted(client, function, argument, **options):
        sent.append(argument)
        return submit(client, function, argument, **options)

    monkeypatch.setattr(Client, "_gather", slow_gather)
    monkeypatch.setattr(Client, "submit", noted)
    aniso("sample rectangles --size 200 --noise 20 --dtype float32 -o in.tif")
    aniso(f"tvqp in.tif --model rof -o out.tif --scheduler {cluster[0]}")
    assert [type(each).__name__ for each in sent] == ["Future"]


@pytest.mark.usefixtures("large")
@pytest.mark.usefixtures("solid")
def test_a_cluster_gives_the_same_bytes_when_a_worker_dies(aniso, cluster, performed, monkeypatch):
    address, workers, _ = cluster
    records = aniso(f"tvqp large.tif clean.tif -o far --scheduler {address} --json").records
    assert [record["output"] for record in records] == ["far/large.tif", "far/clean.tif"]

    take, taken = driver.deliver, []

    def take_and_kill(piece, sinks):
        time.sleep(0.05)
        workers[0].kill()
        taken.append(take(piece, sinks))

    with monkeypatch.context() as patched:
        patched.setattr(driver, "deliver", take_and_kill)
        aniso(f"tvqp large.tif -o far/tiled.tif --scheduler {address} {limit(16)}")
    aniso(f"denoise solid.tif -o far/solid.tif --scheduler {address} {limit(70)}")
    assert not performed
    assert len(taken) > 4
    aniso(f"denoise solid.tif -o near/solid.tif {limit(70)}")
    aniso("tvqp large.tif clean.tif -o near")
    aniso(f"tvqp large.tif -o near/tiled.tif {limit(16)}")
    for name in ("large.tif", "clean.tif", "tiled.tif", "solid.tif"):
        assert Path("far", name).read_bytes() == Path("near", name).read_bytes()


@pytest.mark.usefixtures("pair")
def test_a_paused_worker_is_waited_for_and_a_lost_scheduler_gets_one_line(
    aniso, cluster, monkeypatch
):
    from distributed import Client
    from distributed.core import Status

    def switch(status, dask_worker):
        dask_worker.memory_manager.memory_pause_fraction = False
        dask_worker.status = status

    monkeypatch.setattr("aniso_cli.batch.cluster.WORKER_SECONDS", 0.5)
    with Client(cluster[0], set_as_default=False) as client:
        client.run(switch, Status.paused)
        threading.Timer(3, client.run, (switch, Status.running)).start()
        aniso(f"tvqp noisy.tif -o a.tif --scheduler {cluster[0]}")
        client.run(switch, Status.paused)
        threading.Timer(
            1, client.run_on_scheduler, (lambda: threading.Timer(0.1, os._exit, (1,)).start(),)
        ).start()
        [line] = aniso(f"tvqp noisy.tif clean.tif -o out --scheduler {cluster[0]}", 1).err
    assert "scheduler" in line or "cluster" in line


@pytest.mark.usefixtures("pair")
def test_an_unreachable_scheduler(aniso):
    import socket

    pytest.importorskip("distributed")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        [line] = aniso(
            f"tvqp noisy.tif -o a.tif --scheduler tcp://127.0.0.1:{closed.getsockname()[1]}", 1
        ).err
    assert "no Dask scheduler answers" in line


@pytest.mark.usefixtures("pair")
def test_without_dask_the_error_says_how_to_get_it(aniso, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "pip install" in aniso("tvqp noisy.tif -o a.tif --scheduler tcp://127.0.0.1:1", 2).err[0]


@pytest.mark.parametrize("model", ["rotated", "sheared"])
def test_tiles_diffuse_in_the_same_steps_with_a_hole_or_a_steep_shear_in_only_one(model):
    clean = np.pad(aniso_cli.sample("polygons", size=256), ((0, 8), (0, 1800)), "edge")
    values = aniso_cli.add_noise(clean.astype(np.float32), noise=40)[None, ..., None]
    values[0, 5, 5] = np.nan
    given, stack = Settings(model=model), Stack()
    plan = make_plan(COMMANDS["diffuse"], given, values.shape, stack, values.__getitem__).plan
    tiles = blocks(values.shape, stack, plan, (1, 1, 3))
    assert len({apply_block(plan, tile, values[tile.outer], {}).iterations for tile in tiles}) == 1

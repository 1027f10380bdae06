"""`digmix serve` as a supervisor."""

import json
import os
import resource
import shutil
import signal
import sqlite3
import stat
import sys
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import psutil
import pytest

from service.scratch import keep_folder
from tests.stack import (
    eventually,
    fetch,
    finish,
    outcome,
    post_job,
    run_job,
    submit,
    synthetic_table,
)
from tests.stack.faults import (
    BRIEF,
    SHORT_SEGMENTS,
    TABLE,
    TINY,
    frozen_midway,
    holder_of,
    running_step,
    spec,
)
from tests.stack.processes import Serve, digmix, is_gone

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs prctl or prlimit")


@pytest.fixture(scope="module")
def serve(tmp_path_factory):
    with Serve(tmp_path_factory.mktemp("serve"), **SHORT_SEGMENTS) as running:
        yield running


@pytest.mark.skipif(not shutil.which("valkey-server"), reason="needs valkey-server on the path")
def test_the_broker_on_the_path_comes_before_the_one_from_pip(serve):
    programs = {Path(process.exe()) for process in serve.command.family()}
    assert Path(shutil.which("valkey-server")).resolve() in programs


def test_a_second_one_on_the_same_folder_or_port_says_so_and_exits(serve, tmp_path):
    same_folder = digmix("serve", "--port", 0, "--data-dir", serve.data_dir)
    same_port = digmix("serve", "--port", serve.url.rpartition(":")[2], "--data-dir", tmp_path)
    assert same_folder.returncode == same_port.returncode == 1
    assert "already using the data folder" in same_folder.stderr
    assert "already in use" in same_port.stderr
    assert serve.readiness() == 200


def test_the_data_folder_is_private(serve):
    run_job(serve.client, *TINY)
    for path in (serve.data_dir, *serve.data_dir.rglob("*")):
        assert stat.S_IMODE(path.stat().st_mode) & 0o077 == 0, path


def test_a_small_job_overtakes_large_ones(serve):
    large = [submit(serve.client, TABLE, spec(8, 10_000_000)) for _ in range(2)]
    eventually(lambda: all(fetch(serve.client, f"/v1/jobs/{i}")["progress"] for i in large))
    run_job(serve.client, *TINY)
    for job_id in large:
        assert fetch(serve.client, f"/v1/jobs/{job_id}")["stage"] == "sampling"
        serve.client.delete(f"/v1/jobs/{job_id}")


def test_the_gateway_replaces_a_side_process_that_dies(serve):
    run_job(serve.client, *TINY)
    sides = [
        p for p in serve.child("gateway").children() if "resource_tracker" not in str(p.cmdline())
    ]
    assert sides
    for process in sides:
        process.kill()
    eventually(lambda: not any(process.is_running() for process in sides))  # the gateway reaps them
    run_job(serve.client, *TINY)


def test_a_killed_pool_process_is_logged_as_json(serve):
    job_id = submit(serve.client, TABLE, spec(1, 10_000_000))
    with suppress(psutil.NoSuchProcess):
        holder_of(running_step(serve, job_id)).kill()
    eventually(lambda: "SIGKILL" in serve.command.output())
    serve.client.delete(f"/v1/jobs/{job_id}")
    run_job(serve.client, *TINY)
    for line in serve.command.output().splitlines():
        assert line.startswith(("digmix is ", "The first start")) or json.loads(line)["event"]


def test_temporary_folders_that_the_host_cleans_away_are_made_again(serve):
    url = serve.child("gateway").environ()["DIGMIX_REDIS_URL"]
    broker_socket = Path(url.removeprefix("unix://"))
    shutil.rmtree(serve.data_dir / "digmix-scratch")
    shutil.rmtree(broker_socket.parent)
    run_job(serve.client, *TINY)
    eventually(lambda: broker_socket.exists() and serve.readiness() == 200)


def test_a_folder_that_is_no_longer_digmixs_own_is_not_used(tmp_path, monkeypatch):
    (tmp_path / "link").symlink_to(tmp_path)
    with pytest.raises(PermissionError):
        keep_folder(tmp_path / "link")
    monkeypatch.setattr(os, "geteuid", lambda: tmp_path.stat().st_uid + 1)
    with pytest.raises(PermissionError):
        keep_folder(tmp_path)


def test_a_running_job_says_how_long_it_has_left(serve):
    open_ended = spec(2, 10_000_000)
    open_ended["sampler"] |= {"iterations": None, "max_iterations": 10_000_000, "thin": 2000}
    for asked, until in ((spec(2, 10_000_000), "end"), (open_ended, "convergence_check")):
        accepted = post_job(serve.client, TABLE, asked).json()
        path = f"/v1/jobs/{accepted['id']}"
        left = eventually(lambda path=path: fetch(serve.client, path)["time_left"])
        assert left["until"] == until
        assert 0 < left["seconds"] <= left["at_most_seconds"]
        assert (left["seconds"] == left["at_most_seconds"]) == (until == "end")
        assert (
            accepted["time_left"] is serve.client.post(f"{path}/cancel").json()["time_left"] is None
        )


@linux_only
def test_each_child_that_dies_is_restarted(serve, undisturbed):
    job_id = submit(serve.client, TABLE, BRIEF)
    with frozen_midway(serve, job_id, serve.child("worker")):
        for name in ("gateway", "valkey-server", "worker"):
            serve.child(name).kill()
    eventually(lambda: serve.readiness() == 200)
    assert outcome(serve.client, job_id) == undisturbed
    died = {event["child"] for event in serve.command.events("child_died")}
    assert died == {"gateway", "broker", "worker"}


@linux_only
def test_sigkill_takes_every_part_and_a_restart_finishes_the_job(serve, undisturbed):
    job_id = submit(serve.client, TABLE, BRIEF)
    with frozen_midway(serve, job_id, serve.child("worker")):
        family = serve.command.family()
        serve.command.process.kill()
        serve.command.process.wait()
        eventually(lambda: all(map(is_gone, family)), timeout=30)
    serve.start()
    assert outcome(serve.client, job_id) == undisturbed


def test_ctrl_c_leaves_no_process_and_loses_no_work(serve):
    job_id = submit(serve.client, TABLE, spec(3, 10_000_000))
    eventually(lambda: sum(bool(step.checkpoint) for step in serve.steps(job_id)) == 3)
    family = serve.command.family()
    serve.command.process.send_signal(signal.SIGINT)
    assert serve.command.process.wait(30) == 0
    eventually(lambda: all(map(is_gone, family)), timeout=10)
    reached = {(step.slot, step.iteration) for step in serve.steps(job_id)}
    serve.start()

    def resumed():
        events = serve.command.events("segment", job_id=job_id, source="database")
        return {(event["chain"], event["start"]) for event in events}

    eventually(lambda: resumed() >= reached, timeout=30)
    serve.client.delete(f"/v1/jobs/{job_id}")


@contextmanager
def files_limited_to(n_bytes, processes):
    """The kernel refuses these processes' writes past a size, as it would on a full disk."""
    unlimited = resource.RLIM_INFINITY
    for process in processes:
        process.rlimit(resource.RLIMIT_FSIZE, (n_bytes, unlimited))
    try:
        yield
    finally:
        for process in processes:
            process.rlimit(resource.RLIMIT_FSIZE, (unlimited, unlimited))


@linux_only
def test_a_full_disk_gives_a_clear_error_and_harms_nothing(serve):
    client, earlier = serve.client, run_job(serve.client, TABLE, spec(2, 2000))
    before = outcome(client, earlier["id"])
    with files_limited_to(1, serve.command.family()):
        for refused in (post_job(client, TABLE), client.post("/v1/jobs", json=earlier["spec"])):
            assert (refused.status_code, refused.json()["code"]) == (507, "disk_full")
        assert outcome(client, earlier["id"]) == before

    large = client.post("/v1/datasets", content=synthetic_table(60_000, spread=2.5)).json()["id"]
    with files_limited_to(2**20, serve.child("worker").children()):
        job_id = client.post("/v1/jobs", json=spec(1, 200) | {"dataset_id": large}).json()["id"]

        def ended():
            serve.database.scrub()  # leaves room in the log for small writes, but not for results
            status = fetch(client, f"/v1/jobs/{job_id}", wait=0.2)["status"]
            return status not in ("queued", "running")

        eventually(ended)
    assert finish(client, job_id)["error"]["code"] == "disk_full"

    assert outcome(client, client.post("/v1/jobs", json=earlier["spec"]).json()["id"]) == before
    with closing(sqlite3.connect(serve.data_dir / "digmix.sqlite3")) as connection:
        assert connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]

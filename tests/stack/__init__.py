"""Real processes for the tests of the service, and the few calls that most of those tests make."""

import json
import os
import sys
import time

import numpy as np

PATIENCE = 240  # seconds; the first start compiles the kernels, perhaps on a busy machine

# What `make dev` fetched. The services that the tests start inherit this path.
os.environ["PATH"] += f"{os.pathsep}{sys.prefix}/servers/bin"


def eventually(condition, timeout=PATIENCE):
    """Wait until `condition()` is true, and return its value."""
    start = time.monotonic()
    while not (value := condition()):
        waited = time.monotonic() - start
        assert waited < timeout, f"still false after {timeout} s: {condition}"
        time.sleep(0.02 + waited / 50)  # a long wait must not take the core from what it waits for
    return value


def synthetic_table(n_rows=150, seed=0, spread=8.0):
    """CSV bytes: an id, and two columns in which row i belongs to group i % 3."""
    centres = spread * np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]])
    values = centres[np.arange(n_rows) % 3] + np.random.default_rng(seed).normal(size=(n_rows, 2))
    rows = (f"{i:05d},{x:.4f},{y:.4f}\n" for i, (x, y) in enumerate(values))
    return ("patient_id,x,y\n" + "".join(rows)).encode()


def post_job(client, table, spec=None, **options):
    form = {"spec": json.dumps(spec)} if spec else None
    return client.post("/v1/jobs", files={"file": ("table.csv", table)}, data=form, **options)


def submit(client, table, spec=None):
    """Returns the job's id."""
    reply = post_job(client, table, spec)
    assert reply.status_code == 202, reply.text
    return reply.json()["id"]


def fetch(client, path, **query):
    reply = client.get(path, params=query)
    assert reply.status_code == 200, reply.text
    return reply.json()


def finish(client, job_id):
    """The job, once it has ended."""
    job = fetch(client, f"/v1/jobs/{job_id}", wait=PATIENCE)
    assert job["status"] not in ("queued", "running"), job
    return job


def run_job(client, table, spec=None):
    job = finish(client, submit(client, table, spec))
    assert job["status"] == "succeeded", job
    return job


def outcome(client, job_id):
    """All that a seed fixes, once the job has succeeded."""
    job = finish(client, job_id)
    assert job["status"] == "succeeded", job
    path = f"/v1/jobs/{job_id}"
    return {
        "result": fetch(client, f"{path}/result"),
        "allocations": fetch(client, f"{path}/allocations", membership=True),
        "traces": fetch(client, f"{path}/traces"),
    }

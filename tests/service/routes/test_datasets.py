import gzip
import hashlib
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest

from service.operations.guard import was_being_read
from tests.service.intake.files import ods
from tests.stack import eventually, fetch, finish, synthetic_table

TABLE = synthetic_table()
CUT_SHORT = b'--b\r\nContent-Disposition: form-data; name="file"\r\n\r\n' + TABLE
SENT = {
    "file part": {"files": {"file": ("table.csv", TABLE)}},
    "form field": {"files": {"file": (None, TABLE)}},
    "raw": {"content": TABLE},
    "raw csv": {"content": TABLE, "headers": {"Content-Type": "text/csv"}},
    "curl's default": {
        "content": TABLE,
        "headers": {"Content-Type": "application/x-www-form-urlencoded"},
    },
    "chunked": {"content": (TABLE[:100], TABLE[100:])},
    "gzip": {"content": gzip.compress(TABLE), "headers": {"Content-Encoding": "gzip"}},
}


@pytest.mark.parametrize("how", SENT)
def test_a_table_may_come_in_any_kind_of_body(client, how):
    reply = client.post("/v1/datasets", **SENT[how])
    assert reply.status_code == 201, reply.text
    dataset = reply.json()
    assert dataset["n_rows"] == 150
    columns = [(column["name"], column["type"], column["missing"]) for column in dataset["columns"]]
    assert columns == [("patient_id", "id", 0), ("x", "continuous", 0), ("y", "continuous", 0)]
    assert how == "gzip" or dataset["sha256"] == hashlib.sha256(TABLE).hexdigest()
    assert fetch(client, reply.headers["Location"]) == dataset


@pytest.mark.parametrize("as_part", [True, False])
def test_a_table_of_several_megabytes_arrives_whole_and_keeps_its_decimals(client, as_part):
    values = np.random.default_rng(0).normal(50, 9, 400_001).round(4)
    table = "\n".join(["x", *map(str, values.tolist())]).encode()
    form = {"files": [("file", ("t.csv", table)), ("spec", (None, ""))]}
    dataset = client.post("/v1/datasets", **form if as_part else {"content": table}).json()
    assert (dataset["n_rows"], dataset["sha256"]) == (400_001, hashlib.sha256(table).hexdigest())
    spec = {"model": {"components": 1}, "sampler": {"iterations": 20, "chains": 1}}
    job = client.post("/v1/jobs", json=spec | {"dataset_id": dataset["id"]}).json()
    finish(client, job["id"])
    [overall] = fetch(client, f"/v1/jobs/{job['id']}/result")["overall"]
    assert overall["quartiles"] == np.quantile(values, [0.25, 0.5, 0.75]).tolist()


@pytest.mark.parametrize("where", ["params", "data"])
def test_upload_options_go_in_the_query_or_the_form(client, where):
    files = {"file": b"x\n1.5\n-999\n2.5\n-888\n3.5\n"}
    reply = client.post("/v1/datasets", files=files, **{where: {"missing": ["-999", "-888"]}})
    assert reply.json()["columns"][0]["missing"] == 2
    mistyped = client.post("/v1/datasets", files=files, **{where: {"mising": "-999"}})
    assert (mistyped.status_code, mistyped.json()["errors"][0]["field"]) == (422, "mising")


@pytest.mark.parametrize(
    ("sent", "status", "words"),
    [
        ({"content": b"a,b\n1,2\n3,4\n5,6,7\n8,9\n"}, 422, "ine 4"),
        ({"content": b""}, 422, "no rows"),
        ({"files": {"table": TABLE}}, 422, "named `file`"),
        ({"files": [("file", TABLE), ("file", TABLE)]}, 422, "only one"),
        ({"content": b"x", "headers": {"Content-Type": "multipart/form-data"}}, 400, "boundary"),
        (
            {"content": CUT_SHORT, "headers": {"Content-Type": "multipart/form-data; boundary=b"}},
            400,
            "closing",
        ),
    ],
)
def test_a_bad_upload_is_a_problem_document_and_stores_nothing(client, sent, status, words):
    before = fetch(client, "/v1/datasets", limit=1)
    reply = client.post("/v1/datasets", **sent)
    assert reply.status_code == reply.json()["status"] == status
    assert reply.headers["Content-Type"] == "application/problem+json"
    assert words in reply.json()["detail"]
    assert fetch(client, "/v1/datasets", limit=1) == before


def test_pages_list_each_dataset_once_newest_first(client):
    made = [client.post("/v1/datasets", content=TABLE).json()["id"] for _ in range(5)]
    listed, page = [], {"next": None}
    while not listed or page["next"]:
        page = fetch(client, "/v1/datasets", limit=2, **({"after": page["next"]} if listed else {}))
        listed += [dataset["id"] for dataset in page["items"]]
    assert listed[:5] == made[::-1]
    assert len(set(listed)) == len(listed)


def test_a_deleted_dataset_is_not_found(client):
    path = client.post("/v1/datasets", content=TABLE).headers["Location"]
    assert client.delete(path).status_code == 204
    for reply in (client.get(path), client.delete(path), client.get("/v1/datasets/%00")):
        assert (reply.status_code, reply.json()["code"]) == (404, "not_found")


def test_a_crash_of_a_native_reader_is_a_refusal_and_harms_nothing_else(stack, client):
    def reading():
        for process in stack.command.family():
            with suppress(psutil.Error):
                paths = [Path(file.path) for file in process.open_files()]
                if any(path.name == "upload" and was_being_read(path) for path in paths):
                    return process
        return None

    slow = ods([[1.5]] * 100_000)
    with ThreadPoolExecutor(1) as thread:
        upload = thread.submit(client.post, "/v1/datasets", content=slow)
        eventually(reading, timeout=60).send_signal(signal.SIGSEGV)
        problem = upload.result().json()
    assert (problem["status"], problem["code"]) == (422, "damaged_file")
    assert client.post("/v1/datasets", content=ods([["a"], [1], [2]])).status_code == 201

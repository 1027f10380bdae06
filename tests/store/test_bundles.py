import shutil
from types import SimpleNamespace

import numpy as np
import pytest
from sqlalchemy import func, select, update

from store import bundles, schema
from store.bundles import Label
from store.database import NotFoundError, is_disk_full
from store.packing import CHUNK_BYTES, CorruptError

LABEL = Label("parent", "summary")
RANDOM = np.random.default_rng(0)
ARRAYS = {
    "scalar": np.array(7),
    "empty": np.empty((0, 3), np.float32),
    "flags": np.array([True, False, True]),
    # Too large for one transaction, and with rows that straddle chunks.
    "large": RANDOM.integers(0, 255, (10 * CHUNK_BYTES // 997, 997), dtype=np.uint8),
    "fortran": np.asfortranarray(RANDOM.normal(size=(50, 7))),
    "strided": np.arange(100, dtype=">i2")[::3],
}


def store(database, arrays=ARRAYS):
    with bundles.draft(database, LABEL, arrays) as draft, database.transaction() as connection:
        draft.publish(connection)
    return bundles.find_one(database, "parent", "summary")


def n_rows(database):
    tables = (schema.bundles, schema.chunks)
    return sum(database.scalars(select(func.count()).select_from(table))[0] for table in tables)


def test_arrays_and_their_rows_come_back_as_they_went_in(database):
    bundle = store(database)
    for name, array in bundle.read_all().items():
        np.testing.assert_array_equal(array, ARRAYS[name], strict=True)
    rows = np.array([CHUNK_BYTES // 997, 0, len(ARRAYS["large"]) - 1, 0])
    np.testing.assert_array_equal(bundle.read_rows("large", rows), ARRAYS["large"][rows])


def test_an_array_under_two_names_is_stored_once_and_copied_whole(database):
    arrays = {"first": ARRAYS["large"], "flags": ARRAYS["flags"], "again": ARRAYS["large"]}
    with store(database, arrays).copy_to("other") as copy, database.transaction() as connection:
        copy.publish(connection)
    assert n_rows(database) == 2 * (1 + 10)
    for name, array in bundles.find_one(database, "other", "summary").read_all().items():
        np.testing.assert_array_equal(array, arrays[name], strict=True)


def test_a_draft_is_unseen_and_leaves_nothing_when_it_fails(database):
    with pytest.raises(ZeroDivisionError), bundles.draft(database, LABEL, ARRAYS):
        assert n_rows(database) > 0
        assert list(bundles.find(database, "parent", "summary")) == []
        raise ZeroDivisionError
    assert n_rows(database) == 0


def test_the_sweep_spares_a_fresh_draft_and_takes_an_abandoned_one(database):
    with bundles.draft(database, LABEL, ARRAYS) as draft:
        bundles.sweep(database)
        assert n_rows(database) > 0
        with database.transaction() as connection:
            connection.execute(update(schema.bundles).values(written_at=0))
        bundles.sweep(database)
        assert n_rows(database) == 0
        with pytest.raises(NotFoundError), database.transaction() as connection:
            draft.publish(connection)


def test_a_damaged_chunk_is_noticed(database):
    bundle = store(database, {"values": RANDOM.normal(size=1000)})
    chunk = bytearray(database.scalars(select(schema.chunks.c.data))[0])
    chunk[len(chunk) // 2] ^= 1
    with database.transaction() as connection:
        connection.execute(update(schema.chunks).values(data=bytes(chunk)))
    with pytest.raises(CorruptError):
        bundle.read("values")


def test_bulk_data_leaves_sqlite_the_space_to_delete(database, monkeypatch):
    if not database.is_sqlite:
        pytest.skip("PostgreSQL's disk is its own")
    store(database)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(total=2**40, free=2**25))
    with pytest.raises(OSError) as refused:
        store(database)
    assert is_disk_full(refused.value)
    with database.transaction() as connection:
        bundles.discard_all(connection, "parent")
    bundles.purge(database)
    assert n_rows(database) == 0


def test_python_objects_cannot_be_stored(database):
    with pytest.raises(TypeError, match="cannot be stored"):
        store(database, {"objects": np.array([{}, None])})

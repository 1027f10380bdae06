"""Sets of named arrays in SQL, of any size, written and removed in short transactions.

A bundle is a draft while its chunks are written, goes live in the transaction that needs it, and is
discarded before it is purged. So readers see all of it or none, and a crash leaves only what
`sweep` removes.
"""

import errno
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from itertools import islice
from typing import Literal, NamedTuple

import numpy as np
from sqlalchemy import ColumnElement, Connection, delete, exists, insert, select, tuple_, update
from sqlalchemy.exc import SQLAlchemyError

from sampler.contract import Arrays
from store.database import Database, NotFoundError, Now
from store.packing import Manifest, as_bytes, describe, pack, unpack_chunk
from store.schema import bundles, chunks, new_id

Role = Literal["table", "draws", "state", "summary"]

_CHUNKS_PER_TRANSACTION = 8
_ABANDONED_SECONDS = 120


class Label(NamedTuple):
    """What a bundle is. For draws and states, `iteration` is the last that they cover."""

    parent: str
    role: Role
    chain: int = 0
    iteration: int = 0


class Draft:
    def __init__(self, database: Database, label: Label, manifest: Manifest) -> None:
        self._database = database
        self._label = label
        self._manifest = manifest
        self._id = new_id()
        self._written = 0
        self._pending: list[bytes] = []

    def append(self, packed: Iterable[bytes]) -> None:
        for chunk in packed:
            self._pending.append(chunk)
            if len(self._pending) == _CHUNKS_PER_TRANSACTION:
                with self._database.transaction() as connection:
                    self._write(connection, "draft")

    def publish(self, connection: Connection) -> None:
        """Write the last chunks and go live, as part of the caller's transaction."""
        self._write(connection, "live")

    def abandon(self) -> None:
        # If a commit went through although it raised, the bundle is live and has to stay.
        with suppress(SQLAlchemyError):  # `sweep` will get it
            with self._database.transaction() as connection:
                _discard(connection, bundles.c.id == self._id, bundles.c.state == "draft")
            purge(self._database, self._label.parent)

    def _write(self, connection: Connection, state: str) -> None:
        if not self._database.has_room():
            raise OSError(errno.ENOSPC, "the database's disk is nearly full")
        values = {"state": state, "written_at": Now()}
        if self._written:
            mine = update(bundles).where(bundles.c.id == self._id, bundles.c.state == "draft")
            if not connection.execute(mine.values(values)).rowcount:
                raise NotFoundError("draft")
        else:
            identity = {"id": self._id, "manifest": self._manifest.model_dump_json()}
            connection.execute(insert(bundles).values(values | identity | self._label._asdict()))
        rows = [
            {"bundle_id": self._id, "position": position, "data": data}
            for position, data in enumerate(self._pending, self._written)
        ]
        if rows:
            connection.execute(insert(chunks), rows)
        self._written += len(rows)
        self._pending = []


@contextmanager
def _drafting(
    database: Database, label: Label, manifest: Manifest, packed: Iterable[bytes]
) -> Iterator[Draft]:
    unpublished = Draft(database, label, manifest)
    try:
        unpublished.append(packed)
        yield unpublished
    except BaseException:
        unpublished.abandon()
        raise


def draft(database: Database, label: Label, arrays: Arrays) -> AbstractContextManager[Draft]:
    """Write all but the last few chunks. A small bundle so costs no transaction of its own."""
    return _drafting(database, label, describe(arrays), pack(arrays))


class Bundle:
    """Reads a live bundle. It holds no connection between reads."""

    def __init__(self, database: Database, bundle_id: str, label: Label, manifest: str) -> None:
        self._database = database
        self._id = bundle_id
        self.label = label
        self.manifest = Manifest.model_validate_json(manifest)
        self._latest = (-1, np.empty(0, np.uint8))

    def __contains__(self, name: str) -> bool:
        return name in self.manifest.entries

    def read(self, name: str) -> np.ndarray:
        entry = self.manifest.entries[name]
        array = np.empty(entry.shape, entry.dtype)
        self._fill(as_bytes(array), entry.offset)
        return array

    def read_all(self, prefix: str = "") -> Arrays:
        return {name: self.read(name) for name in self.manifest.entries if name.startswith(prefix)}

    def read_rows(self, name: str, rows: np.ndarray) -> np.ndarray:
        """`array[rows]`, reading only the chunks that hold those rows."""
        entry = self.manifest.entries[name]
        picked = np.empty((len(rows), *entry.shape[1:]), entry.dtype)
        row_bytes = entry.n_bytes // entry.shape[0]
        for index in np.argsort(rows):
            self._fill(
                as_bytes(picked[index : index + 1]), entry.offset + int(rows[index]) * row_bytes
            )
        return picked

    def copy_to(self, parent: str) -> AbstractContextManager[Draft]:
        """A draft of the same arrays for another parent."""
        n_bytes = sum(entry.n_bytes for entry in set(self.manifest.entries.values()))
        packed = map(self._fetch, range(-(-n_bytes // self.manifest.chunk_bytes)))
        return _drafting(self._database, self.label._replace(parent=parent), self.manifest, packed)

    def _fill(self, target: np.ndarray, offset: int) -> None:
        while len(target):
            position, start = divmod(offset, self.manifest.chunk_bytes)
            if self._latest[0] != position:
                self._latest = (position, unpack_chunk(self._fetch(position)))
            piece = self._latest[1][start : start + len(target)]
            target[: len(piece)] = piece
            target, offset = target[len(piece) :], offset + len(piece)

    def _fetch(self, position: int) -> bytes:
        where = (chunks.c.bundle_id == self._id, chunks.c.position == position)
        row = self._database.row(select(chunks.c.data).where(*where))
        if row is None:
            raise NotFoundError("data")
        return row.data


def find(database: Database, parent: str, role: Role, chain: int = 0) -> Iterator[Bundle]:
    """The live bundles of one kind, by iteration."""
    query = select(bundles.c.id, bundles.c.iteration, bundles.c.manifest).where(
        *_of(parent, role, chain), bundles.c.state == "live"
    )
    for row in database.rows(query.order_by(bundles.c.iteration)):
        yield Bundle(database, row.id, Label(parent, role, chain, row.iteration), row.manifest)


def find_one(database: Database, parent: str, role: Role) -> Bundle:
    for bundle in find(database, parent, role):
        return bundle
    raise NotFoundError(role)


def discard_all(connection: Connection, parent: str) -> None:
    _discard(connection, bundles.c.parent == parent)


def discard_after(connection: Connection, label: Label) -> None:
    """Discard the live bundles of this kind that go past the label's iteration."""
    kind = _of(label.parent, label.role, label.chain)
    _discard(connection, *kind, bundles.c.state == "live", bundles.c.iteration > label.iteration)


def purge(database: Database, parent: str | None = None) -> None:
    """Remove discarded bundles: those of one parent, or all."""
    doomed = [bundles.c.state == "discarded"]
    if parent:
        doomed.append(bundles.c.parent == parent)
    if not database.row(select(bundles.c.id).where(*doomed).limit(1)):
        return
    key = (chunks.c.bundle_id, chunks.c.position)
    keys = iter(database.rows(select(*key).join(bundles).where(*doomed).order_by(*key)))
    while batch := list(islice(keys, 2 * _CHUNKS_PER_TRANSACTION)):
        with database.bulk_transaction() as connection:
            database.serialise(connection, "purge")
            connection.execute(delete(chunks).where(tuple_(*key).in_(batch)))
    with database.transaction() as connection:
        database.serialise(connection, "purge")
        emptied = ~exists().where(chunks.c.bundle_id == bundles.c.id)
        connection.execute(delete(bundles).where(*doomed, emptied))


def sweep(database: Database) -> None:
    """Purge what has been superseded, and what a process that died was writing or deleting."""
    abandoned = (bundles.c.state == "draft", bundles.c.written_at < Now() - _ABANDONED_SECONDS)
    if database.row(select(bundles.c.id).where(*abandoned).limit(1)):
        with database.transaction() as connection:
            _discard(connection, *abandoned)
    purge(database)


def _of(parent: str, role: Role, chain: int) -> tuple[ColumnElement[bool], ...]:
    return bundles.c.parent == parent, bundles.c.role == role, bundles.c.chain == chain


def _discard(connection: Connection, *conditions: ColumnElement[bool]) -> None:
    kept = update(bundles).where(*conditions, bundles.c.state != "discarded")
    connection.execute(kept.values(state="discarded"))

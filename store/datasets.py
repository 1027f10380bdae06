"""Uploaded tables: a row that describes each, and a bundle of its columns."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from sqlalchemy import Connection, insert, select

from sampler.contract import Arrays, Column, ColumnShape
from store import audit, bundles
from store.audit import Caller
from store.bundles import Label
from store.database import Database, NotFoundError, Now
from store.schema import datasets
from store.table import Table, TableInfo, row_ids, to_column
from store.table.decimals import compacted, expanded


@dataclass(frozen=True)
class StoredDataset:
    id: str
    name: str | None
    sha256: str
    created_at: float
    info: TableInfo


def _from_row(row: Any) -> StoredDataset:
    info = TableInfo.model_validate_json(row.info)
    return StoredDataset(row.id, row.name, row.sha256, row.created_at, info)


@contextmanager
def adding(
    database: Database, caller: Caller, dataset_id: str, table: Table, name: str | None, sha256: str
) -> Iterator[Connection]:
    """Store a table. What the caller adds to the transaction commits with it, or neither does."""
    arrays = {
        f"{position}/{part}": array
        for position, parts in enumerate(table.arrays)
        for part, array in compacted(parts).items()
    }
    values = {"id": dataset_id, "owner": caller.owner, "name": name, "sha256": sha256}
    info = table.info.model_dump_json()
    with (
        bundles.draft(database, Label(dataset_id, "table"), arrays) as draft,
        database.transaction() as connection,
    ):
        draft.publish(connection)
        connection.execute(insert(datasets).values(info=info, created_at=Now(), **values))
        audit.record(connection, caller, "dataset.upload", dataset_id)
        yield connection


def get(database: Database, owner: str, dataset_id: str) -> StoredDataset:
    query = select(datasets).where(datasets.c.id == dataset_id, datasets.c.owner == owner)
    row = database.row(query)
    if row is None:
        raise NotFoundError("dataset")
    return _from_row(row)


def page(database: Database, owner: str, limit: int, after: str | None) -> list[StoredDataset]:
    """Newest first."""
    query = select(datasets).where(datasets.c.owner == owner)
    if after:
        query = query.where(datasets.c.id < after)
    return [
        _from_row(row) for row in database.rows(query.order_by(datasets.c.id.desc()).limit(limit))
    ]


class StoredTable:
    """Reads a dataset one column at a time."""

    def __init__(self, database: Database, owner: str, dataset_id: str) -> None:
        self.dataset = get(database, owner, dataset_id)
        self.info = self.dataset.info
        self._bundle = bundles.find_one(database, dataset_id, "table")
        self._parts: dict[str, list[str]] = {column.name: [] for column in self.info.columns}
        for entry in self._bundle.manifest.entries:
            self._parts[self.info.columns[int(entry.partition("/")[0])].name].append(entry)

    def columns(self, shapes: Sequence[ColumnShape]) -> list[Column]:
        return [to_column(shape, self._arrays(shape.name)) for shape in shapes]

    def row_ids(self, id_column: str | None, rows: np.ndarray | None = None) -> list[str]:
        arrays = None if id_column is None else self._arrays(id_column)
        return row_ids(arrays, self.info.n_rows, rows)

    def _arrays(self, name: str) -> Arrays:
        return expanded(
            {entry.partition("/")[2]: self._bundle.read(entry) for entry in self._parts[name]}
        )

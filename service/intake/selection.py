"""Check a job's choice of columns against its table, and say what to warn of."""

from collections.abc import Iterable, Sequence
from typing import Protocol

from sampler.contract import (
    Column,
    ColumnShape,
    ColumnType,
    FollowUp,
    Notice,
    SpecError,
    SurvivalSpec,
    has_levels,
    read_follow_up,
)
from service.intake.notices import SET_ASIDE_AS, column_warnings, unknown_column
from store.spec import JobSpec
from store.table import ColumnInfo, TableInfo


class AnyTable(Protocol):
    """One that was just read, or a stored one."""

    @property
    def info(self) -> TableInfo: ...

    def columns(self, shapes: Sequence[ColumnShape]) -> list[Column]: ...


def check_selection(info: TableInfo, spec: JobSpec) -> list[Notice]:
    """The warnings about the job's columns, or a SpecError that names the field."""
    _check_roles(info, spec)
    for name, wanted in spec.column_types.items():
        field = f"column_types.{name}"
        column = _find(info, name, field)
        is_early_ordinal = wanted == "ordinal" and info.version == 1 and _is_all_numbers(column)
        if not is_early_ordinal and (problem := type_problem(column, wanted)):
            raise SpecError(field, problem)
    for outcome in spec.survival:
        _check_outcome(info, outcome)

    chosen = spec.select(info)
    for name in spec.describe:
        if name in chosen.set_aside:
            raise _cannot_describe(_find(info, name, "describe"))
    types = {shape.name: shape.type for shape in (*chosen.modelled, *chosen.described)}
    aside = set(chosen.set_aside)
    reported = [
        column
        if column.name in aside or column.type == types[column.name]
        else column.model_copy(update={"type": types[column.name]})
        for column in info.columns
        if column.name in aside or column.name in types
    ]
    if not chosen.modelled:
        raise SpecError("dataset_id", _why_nothing_is_left(info, reported))
    id_warnings = _check_id(info, chosen.id_column)
    return [*info.notes, *id_warnings, *column_warnings(reported, info.version)]


def follow_ups(table: AnyTable, spec: JobSpec) -> list[FollowUp]:
    """Reading them is the part of a spec's check that needs the cells."""
    for outcome in spec.survival:
        _check_outcome(table.info, outcome)
    return [read_follow_up(outcome, *table.columns(outcome.shapes)) for outcome in spec.survival]


def type_problem(column: ColumnInfo, wanted: ColumnType) -> str | None:
    """Why the column cannot take this type, if it cannot."""
    if wanted in column.allowed_types:
        return None
    remedy = f"It can be {' or '.join(column.allowed_types)}" if column.allowed_types else None
    if column.distinct == 0:
        reason = "it is empty"
    elif wanted == "ordinal" and "categorical" in column.allowed_types and column.distinct > 1:
        reason = "the order of its values is not known"
        remedy = f"Upload the table with level_order={column.name}:LOWEST|NEXT|HIGHEST"
    elif has_levels(wanted):
        reason = f"it has {column.distinct:,} different values"
    elif "continuous" in column.allowed_types:
        reason = "it holds negative numbers or fractions"
    else:
        reason = "it holds no numbers"
    return f"Column {column.name!r} cannot be {wanted}: {reason}. {remedy or 'Leave it out'}."


def _is_all_numbers(column: ColumnInfo) -> bool:
    """Version 1 recorded no order, but numbers have their own."""
    is_both = {"continuous", "categorical"} <= set(column.allowed_types)
    return is_both and column.distinct > 1 and not _has_text(column)


def _has_text(column: ColumnInfo) -> bool:
    notes = column.notes + column.number_notes
    return any(note.code == "text_in_numbers" for note in notes)


def _find(info: TableInfo, name: str, field: str) -> ColumnInfo:
    if name not in info.positions:
        raise SpecError(field, unknown_column(name, list(info.positions)))
    return info.columns[info.position(name)]


def _check_roles(info: TableInfo, spec: JobSpec) -> None:
    roles: dict[str, str] = {}
    ids = [] if spec.id_column is None else [spec.id_column]
    for field, names in (("id_column", ids), ("ignore", spec.ignore), ("describe", spec.describe)):
        for name in names:
            _find(info, name, field)
            if field == "describe" and roles.get(name, field) != field:
                message = f"Column {name!r} is in both {roles[name]} and describe. Keep it in one."
                raise SpecError(field, message)
            roles[name] = field


def _check_outcome(info: TableInfo, outcome: SurvivalSpec) -> None:
    time = _find(info, outcome.time, "survival.time")
    problem = None
    if time.type == "date":
        problem = "it holds dates. Give the days from the start of follow-up to its end"
    elif "continuous" not in time.allowed_types:
        problem = "it holds no numbers. Name the column with the length of follow-up"
    elif _has_text(time):
        problem = "some cells are not numbers. Correct them, or make them gaps with missing_in"
    if problem:
        raise SpecError("survival.time", f"Column {time.name!r} cannot be the time: {problem}.")
    event = _find(info, outcome.event, "survival.event")
    if "categorical" not in event.allowed_types:
        raise SpecError(
            "survival.event",
            f"Column {event.name!r} has {event.distinct:,} different values. Name the column that "
            "says whether the event happened.",
        )


def _cannot_describe(column: ColumnInfo) -> SpecError:
    remedy = "Give it a type in column_types, or take" if column.allowed_types else "Take"
    return SpecError(
        "describe",
        f"Column {column.name!r} cannot be summarised, being "
        f"{SET_ASIDE_AS[column.reason or column.type]}. {remedy} it out of describe.",
    )


def _check_id(info: TableInfo, name: str | None) -> list[Notice]:
    if name is None:
        return []
    column = info.columns[info.position(name)]
    if not column.verbatim:
        raise SpecError(
            "id_column",
            f"Column {name!r} was stored as decimal numbers, without their spelling. To have them "
            "back as typed, upload the table with the option id_column set to this column.",
        )
    if column.unique:
        return []
    message = (
        f"The ids in {name!r} repeat or have gaps. Every row is clustered on its own, and results "
        "keep the table's order: join them by position."
    )
    return [Notice(code="ids_not_unique", message=message)]


def _why_nothing_is_left(info: TableInfo, reported: Iterable[ColumnInfo]) -> str:
    if info.n_rows == 1:
        return "The table has one row, so there is nothing to cluster. Upload at least two."
    set_aside = [column for column in reported if column.type in SET_ASIDE_AS]
    reasons = " ".join(warning.message for warning in column_warnings(set_aside, info.version))
    remedy = reasons or "Take a column out of ignore, describe, survival or id_column."
    return f"No column is left to cluster on. {remedy}"

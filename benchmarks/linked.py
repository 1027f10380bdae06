"""Synthetic columns that a formula or a form ties together, as in a hospital's tables.

They are added to a cohort, and hold no groups of their own.
"""

from collections.abc import Callable

import numpy as np

from benchmarks.cohorts import Cohort, cohort
from sampler import Column

Normals = np.ndarray  # (12, n) standard normal values that share one factor
Cells = dict[str, np.ndarray]


def _index(z: Normals) -> Cells:
    height, weight = 170 + 9 * z[0], np.exp(4.3 + 0.25 * z[1])
    return {"height": height, "weight": weight, "bmi": 1e4 * weight / height**2}


def _ratio_and_sum(z: Normals) -> Cells:
    a, b, c = np.exp(3 + 0.4 * z[:3])
    return {"a": a, "b": b, "c": c, "ratio": 100 * a / b, "sum": a + c}


def _kidney_function(z: Normals) -> Cells:
    """By the CKD-EPI equation of 2021 (Inker et al.)."""
    female, age = z[0] > 0, np.clip(62 + 14 * z[1], 18, 95).round()
    creatinine = np.exp(4.5 + 0.35 * z[2]).round()
    ratio = creatinine / 88.4 / np.where(female, 0.7, 0.9)
    power = np.where(ratio > 1, -1.2, np.where(female, -0.241, -0.302))
    egfr = 142 * ratio**power * 0.9938**age * (1 + 0.012 * female)
    return {"female": female, "age": age, "creatinine": creatinine, "egfr": egfr.round()}


def _total(z: Normals) -> Cells:
    items = np.digitize(z[:9], [0, 0.7, 1.4])
    return {**{f"item{j}": item for j, item in enumerate(items)}, "total": 1.0 * items.sum(axis=0)}


def _points(z: Normals) -> Cells:
    points = np.digitize(np.abs(z[:5]), [0.7, 1.2, 1.7, 2.2]).sum(axis=0)
    return {**{f"vital{j}": 50 + 10 * z[j] for j in range(5)}, "points": 1.0 * points}


def _dummies(z: Normals) -> Cells:
    level = (z[:8] + np.linspace(0, 1.5, 8)[:, None]).argmax(axis=0)
    return {f"ward{j}": level == j for j in range(8)}


def _nested(z: Normals) -> Cells:
    ill = z[0] > 0.5
    return {"diabetes": ill, "insulin": ill & (z[1] > 0.5), "metformin": ill & (z[2] > -0.5)}


def _any_of(z: Normals) -> Cells:
    return {**{f"sign{j}": z[j] > 1 for j in range(5)}, "any": (z[:5] > 1).any(axis=0)}


def _skipped(z: Normals) -> Cells:
    smokes = z[0] > 0.4
    packs, years = np.exp(2.5 + 0.7 * z[1]), np.maximum(25 + 10 * z[2], 1)
    return {"smokes": smokes, "packs": smokes * packs, "years": smokes * years}


def _gated(z: Normals) -> Cells:
    items = {f"item{j}": (z[0] > 0) * np.digitize(z[j], [-0.7, 0, 0.8]) for j in range(1, 11)}
    return {"pain": z[0] > 0, **items}


def _cut_offs(z: Normals) -> Cells:
    female, hb = z[0] > 0, 13.5 - (z[0] > 0) + 1.5 * z[1]
    return {"female": female, "hb": hb, "anaemia": hb.round(1) < 13 - female}


def _two_of_three(z: Normals) -> Cells:
    labs = {f"lab{j}": 50 + 10 * z[j] for j in range(3)}
    return {**labs, "syndrome": np.sum(z[:3] > 0.3, axis=0) >= 2}


LINKS: dict[str, Callable[[Normals], Cells]] = {
    "a body mass index": _index,
    "a ratio and a sum": _ratio_and_sum,
    "an eGFR": _kidney_function,
    "a total of items": _total,
    "points for vital signs": _points,
    "dummies": _dummies,
    "nested flags": _nested,
    "any of five": _any_of,
    "skipped questions": _skipped,
    "ten items behind a gate": _gated,
    "a cut-off for each sex": _cut_offs,
    "two of three": _two_of_three,
}


def _column(name: str, cells: np.ndarray) -> Column:
    if cells.dtype == bool:
        return Column(name, "binary", cells * 1, ("no", "yes"))
    if cells.dtype.kind == "i":
        return Column(name, "categorical", cells, tuple("0123"))
    return Column(name, "continuous", cells.round(1))


def linked(link: str, n_rows: int, groups: int, seed: int) -> Cohort:
    rng = np.random.default_rng([seed, n_rows, groups, len(link)])
    normals = 0.4 * rng.normal(size=n_rows) + 0.84**0.5 * rng.normal(size=(12, n_rows))
    table = cohort("factor", "mixed", n_rows, groups, 0.0, seed)
    added = [_column(*each) for each in LINKS[link](normals).items()]
    return Cohort(f"{link}, {n_rows} rows", [*table.columns, *added], table.groups)

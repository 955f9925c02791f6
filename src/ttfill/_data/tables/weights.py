"""From weights, and from classes of weight, to uncertainties."""

import numpy as np

from ttfill._data.tables.table import Table
from ttfill._data.tables.usable import values
from ttfill._utils.types import Floats
from ttfill.errors import InputError, warn

UNUSED_CLASS = 4


def settle(table: Table, *, classes: bool = False) -> bool:
    """Leave the table with uncertainties alone, and say whether they came from weights.

    `classes` says that its weights are HYPO71's classes.
    """
    columns = table.columns
    table.check("weight", "weight_class")
    if classes and "weight" in columns:
        columns["weight_class"] = columns.pop("weight")
    elif classes and "weight_class" not in columns:
        raise InputError(f"{table.file} has no weights that could be classes")
    if "weight_class" in columns:
        grades = columns["weight_class"]
        rule = "a whole number from 0 (best) to 9"
        table.require("weight_class", np.isin(grades, range(10)) | np.isnan(grades), rule)
        columns["weight"] = weights_of_classes(columns.pop("weight_class"))
    elif "weight" in columns and _look_like_classes(columns["weight"]):
        warn(
            f"{table.file}: the weights look like HYPO71 classes, in which 0 is best. If they "
            "are, say so with weight_classes=True or --weight-classes"
        )

    weight = columns.pop("weight", None)
    if (uncertainty := columns.get("uncertainty")) is not None:
        unused = np.zeros(len(table), bool) if weight is None else weight == 0
        good = np.isnan(uncertainty) | ((uncertainty > 0) & (uncertainty < np.inf))
        table.require(
            "uncertainty", good | unused | np.isnan(values(columns)), "finite and positive"
        )
        columns["uncertainty"] = np.where(unused, np.inf, uncertainty)
    elif weight is not None:
        with np.errstate(divide="ignore", over="ignore"):
            columns["uncertainty"] = 1 / np.abs(weight)  # the sign is only a flag
    return uncertainty is None and weight is not None


def weights_of_classes(grades: Floats) -> Floats:
    """Each class doubles the uncertainty."""
    return np.where(grades >= UNUSED_CLASS, 0, 0.5**grades)


def _look_like_classes(weights: Floats) -> bool:
    """Whole numbers from 0 to 4, or 9, that are not just a few picks switched off."""
    given = weights[~np.isnan(weights)]
    if not (given.size and np.isin(given, [0, 1, 2, 3, 4, 9]).all()):
        return False
    mostly_zero = np.count_nonzero(given == 0) > 4 * np.count_nonzero(given)
    return bool(mostly_zero or given.max() > max(given.min(), 1))

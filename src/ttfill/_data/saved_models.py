"""Velocity models and references as what JSON can hold, and back."""

from typing import Any

import numpy as np

from ttfill._data.residuals import Model, NoReference
from ttfill._utils.types import State
from ttfill.errors import InputError
from ttfill.reference.curve import Curve
from ttfill.reference.layered import FirstArrival, LayeredModel


def model_state(model: Model) -> State | None:
    if model is None:
        return None
    if isinstance(model, LayeredModel):
        return {"kind": "model", **{n: getattr(model, n).tolist() for n in ("tops", "vp", "vs")}}
    if not isinstance(model, Curve | FirstArrival | NoReference):
        raise InputError(f"a fit against a reference of your own cannot be saved: {model!r}")
    return model.describe()


def restored_model(state: State | None) -> Any:
    if state is None:
        return None
    if state["kind"] == "model":
        return LayeredModel(state["tops"], state["vp"], state["vs"])
    if state["kind"] == "layered":
        return FirstArrival(state["wave"], np.array(state["tops"]), np.array(state["speeds"]))
    return Curve.from_description(state) if state["kind"] == "curve" else NoReference()

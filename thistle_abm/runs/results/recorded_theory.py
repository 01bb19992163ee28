"""The matrix projection of the model that a run records."""

import json
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from thistle_abm.model.build import build_life_cycle
from thistle_abm.runs.results.folder import RECORD
from thistle_abm.theory.project import Projection, project


def matrix_projection(model: Mapping[str, Any]) -> Projection:
    """`project` of the model in a run.json."""
    return _projected(json.dumps(model))


@lru_cache(maxsize=4)  # c* is slow, and the runs of an experiment often share a model.
def _projected(model: str) -> Projection:
    return project(build_life_cycle(json.loads(model), RECORD))

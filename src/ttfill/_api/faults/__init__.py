"""Patterns among the residuals that point to a cause, judged against the catalogue's scatter."""

import numpy as np

from ttfill._api.faults.clocks import clock_faults
from ttfill._api.faults.evidence import Evidence
from ttfill._api.faults.labels import label_faults
from ttfill._api.faults.positions import event_faults, station_faults
from ttfill._results.results import Results
from ttfill._results.screening import Fault
from ttfill._utils.threads import blas_threads


@blas_threads(1)
def find_faults(results: Results) -> list[Fault]:
    """A pick that one fault explains is no evidence for the next."""
    evidence = Evidence(results)
    rows, faults = np.arange(len(evidence.source)), list[Fault]()
    for find in (station_faults, event_faults, label_faults, clock_faults):
        if rows.size:
            found, explained = find(evidence, rows)
            faults, rows = faults + found, rows[~explained]
    return faults

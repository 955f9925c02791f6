"""Whether the error bars are right for each pick: at three levels, for quiet and noisy picks."""

import numpy as np
import pytest

import ttfill

pytestmark = pytest.mark.filterwarnings("ignore::ttfill.TtfillWarning")


@pytest.mark.parametrize("name", ["Amatrice", "Puna", "Calaveras", "Hengill"])
def test_held_out_picks(catalogue, tables, name):
    picks, table = catalogue(name), tables["calibration"]
    held = np.random.default_rng(0).random(len(picks)) < 0.2
    for phase, result in ttfill.fit(picks[~held]).items():
        if np.sum(picks.phase == phase) < 1000:
            continue
        test, row = picks[held & (picks.phase == phase)], f"{name} {phase}"
        guess = result.predict(
            test.source, station=test.station, uncertainty=test.uncertainty, std=True
        )
        error = np.abs(guess.travel_time - test.travel_time)
        width = {level: guess.pick_half_width(level / 100) for level in (50, 68, 95)}
        inside = {level: 100.0 * (error <= width[level]) for level in width}
        fifths = [inside[95][rows].mean() for rows in np.array_split(np.argsort(width[95]), 5)]
        table.put(row, "Median error", np.median(error))
        table.put(row, "Median half-width at 68%", np.median(width[68]))
        table.put(row, "Inside 50%", inside[50].mean(), "%")
        table.put(row, "Inside 68%", inside[68].mean(), "%")
        table.put(row, "Inside 95%, by fifth", f"{min(fifths):.1f}–{max(fifths):.1f}%")

"""A screened catalogue differs from its input in the outliers alone."""

import dataclasses
import gzip

import numpy as np
import pytest
import quakes
from numpy.testing import assert_allclose

import ttfill

pytestmark = pytest.mark.filterwarnings("ignore:.*left out [0-9,]+ of")


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """One catalogue in several formats. The first pick of its sixth event is a second late."""
    folder, catalogue = tmp_path_factory.mktemp("screened"), quakes.quakes(events=20, stations=10)
    catalogue.times["P"][5, 0] = 1 + np.linalg.norm(catalogue.sources[5] - catalogue.sites[0]) / 6
    del catalogue.times["S"]
    phases, stations = quakes.write_files(folder, catalogue)
    picks = ttfill.read_picks(phases, stations=stations)
    ttfill.write(ttfill.fit(picks), folder / "src_rec.dat", min_picks=100)
    frame = picks.to_frame().assign(analyst="Zoë; the, first")
    frame.to_csv(folder / "table.csv", index=False)
    frame.to_csv(folder / "german.txt", index=False, sep=";", decimal=",", encoding="cp1252")
    frame.drop(columns="uncertainty").to_csv(folder / "bare.tsv", index=False, sep="\t")
    frame.to_excel(folder / "book.xlsx", index=False)
    text = "% Zoë's picks\n" + phases.read_text() + "FAR 9.0 1.0 P\nST01 4.0 0.0 S\n"
    phases.write_bytes(text.replace("\n", "\r\n").encode("cp1252"))
    (folder / "packed.pha.gz").write_bytes(gzip.compress(phases.read_bytes()))
    return folder


def read(files, path):
    return ttfill.read_picks(path, stations=files / "stations.dat" if ".pha" in path.name else None)


def screened(files, name):
    screening = ttfill.screen(read(files, files / name))
    (bad,) = screening.table[screening.outliers].itertuples()
    assert (bad.source, bad.station) == ("6", "ST00")
    return screening, bad


@pytest.mark.parametrize("down_weight", [False, True])
@pytest.mark.parametrize(
    "name", ["quakes.pha", "src_rec.dat", "table.csv", "german.txt", "bare.tsv"]
)
def test_only_the_outlier_changes(files, tmp_path, name, down_weight):
    (screening, bad), out = screened(files, name), tmp_path / name
    written = ttfill.write_screened(screening, out, down_weight=down_weight)
    before, after = read(files, files / name), read(files, out)
    assert written.observed == len(screening.table) - (not down_weight)
    if down_weight:
        assert_allclose(after.travel_time, before.travel_time)
        expected = np.where(np.arange(len(before)) == bad.Index, abs(bad.score) / 2.5, 1)
        assert_allclose(after.uncertainty, expected, rtol=1e-3)
    else:
        assert_allclose(after.travel_time, np.delete(before.travel_time, bad.Index))
    old, new = (path.read_bytes().splitlines(keepends=True) for path in (files / name, out))
    if down_weight and name == "bare.tsv":
        assert all(b.startswith(a.rstrip()) for a, b in zip(old, new, strict=True))
    else:
        recounted = name == "src_rec.dat" and not down_weight
        assert sum(line not in new for line in old) == 1 + recounted
        assert len(new) == len(old) - (not down_weight)


def test_picks_that_were_not_fitted_keep_their_row_and_their_line(files, tmp_path):
    screening, _ = screened(files, "packed.pha.gz")
    assert screening.table.station.tolist()[-2:] == ["FAR", "ST01"]
    assert np.isnan(screening.scores).tolist() == [False] * (len(screening.scores) - 2) + [True] * 2
    ttfill.write_screened(screening, tmp_path / "clean")
    assert (tmp_path / "clean").read_bytes().endswith(b"FAR 9.0 1.0 P\r\nST01 4.0 0.0 S\r\n")


@pytest.mark.filterwarnings("ignore:.*no origin time")
@pytest.mark.parametrize("down_weight", [False, True])
@pytest.mark.parametrize(
    ("name", "output"),
    [("book.xlsx", "out.csv"), ("book.xlsx", "out.pha"), ("quakes.pha", "out.csv")],
)
def test_other_formats(files, tmp_path, name, output, down_weight):
    screening, bad = screened(files, name)
    written = ttfill.write_screened(screening, tmp_path / output, down_weight=down_weight)
    before = screening.results.picks
    after = ttfill.read_picks(written.path, stations=written.station_list)
    kept = np.ones(len(before), bool) if down_weight else np.arange(len(before)) != bad.Index
    for column in ("travel_time", "lon", "elevation", "source_lat", "source_depth"):
        assert_allclose(getattr(after, column), getattr(before, column)[kept])
    assert after.uncertainty.max() == pytest.approx(
        abs(bad.score) / 2.5 if down_weight else 1, 1e-3
    )


def test_what_cannot_be_written(files, tmp_path):
    screening, _ = screened(files, "book.xlsx")
    for name, cause in {"out.dat": "end .* in .pha", "out.xlsx": "plain text"}.items():
        with pytest.raises(ttfill.InputError, match=cause):
            ttfill.write_screened(screening, tmp_path / name)
    with pytest.raises(ttfill.InputError, match="over the input"):
        ttfill.write_screened(screened(files, "table.csv")[0], files / "table.csv")


def test_a_threshold_and_replaced_values(files):
    screening, bad = screened(files, "table.csv")
    assert not dataclasses.replace(screening, threshold=abs(bad.score) + 1).outliers.any()
    picks = screening.results.picks
    replaced = ttfill.screen(picks.replace(travel_time=2 * picks.travel_time), threshold=1)
    assert np.isfinite(replaced.scores).all()
    assert 0.1 < replaced.outliers.mean() < 0.5


def test_a_new_column_of_weights_reaches_a_row_of_units(files, tmp_path):
    header, *rows = (files / "bare.tsv").read_text().splitlines()
    units = "\t".join("s" if name == "travel_time" else "-" for name in header.split("\t"))
    (files / "units.tsv").write_text("\n".join([header, units, *rows]))
    screening, _ = screened(files, "units.tsv")
    ttfill.write_screened(screening, tmp_path / "clean.tsv", down_weight=True)
    again = ttfill.read_picks(tmp_path / "clean.tsv")
    assert list(again.uncertainty > 1) == list(screening.outliers)


def test_a_cell_of_several_lines_takes_no_new_column(files, tmp_path):
    text = (files / "bare.tsv").read_text().replace("Zoë; the, first", '"two\nlines"', 1)
    (files / "lines.tsv").write_text(text)
    screening, _ = screened(files, "lines.tsv")
    with pytest.raises(ttfill.InputError, match="several lines"):
        ttfill.write_screened(screening, tmp_path / "clean.tsv", down_weight=True)

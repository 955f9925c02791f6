import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from ttfill.errors import InputError, TtfillWarning
from ttfill.io.reading.velocity import read_model

PLAIN = "-1 4.5 2.5\n2.5 6 3\n"


def read(folder, text, encoding="utf-8"):
    path = folder / "model.txt"
    path.write_bytes(text.encode(encoding))
    return read_model(path)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (PLAIN, "utf-8-sig"),
        (PLAIN.replace("\n", "\r\n"), "utf-16"),
        ("Modèle du volcan, 1984\n\n" + PLAIN, "cp1252"),
        ("# Vp against depth\n-1 4.5 2.5  ! ash\n\n% crust\n2.5\t6\t3", "utf-8"),
        ("top,vp,vs\n-1,4.5,2.5\n,,\n2.5, 6, 3\n", "utf-8"),
        ('"Depth (km)";"Vp (km/s)";"Vs (km/s)"\n-1;4,5;2,5\n2,5;6;3\n', "utf-8"),
        ("-1 4,5 2,5\n2,5 6 3\n", "utf-8"),
        ("# vs_km_s vp_km_s top_km\n2.5 4.5 -1\n3 6 2.5\n", "utf-8"),
        ("P velocity,Layer top,S velocity\n4.5,-1,2.5\n6,2.5,3\n", "utf-8"),
        ("Depth Vp Vp/Vs\n-1 4.5 1.8\n2.5 6 2\n", "utf-8"),
    ],
)
def test_spellings_give_the_same_model(tmp_path, text, encoding):
    model = read(tmp_path, text, encoding)
    assert_allclose([model.tops, model.vp, model.vs], [[-1, 2.5], [4.5, 6], [2.5, 3]])


def test_s_speeds_are_optional(tmp_path):
    assert_allclose(read(tmp_path, "0 3.46\n").vs, [2])


def test_other_named_columns_are_reported_and_ignored(tmp_path):
    with pytest.warns(TtfillWarning, match="density"):
        assert_allclose(read(tmp_path, "depth vp density\n0 3.46 2.7\n").vs, [2])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("just words\n", "no lines like"),
        ("0 4.5x\n2 6\n", "line 1: vp must be a number"),
        ("0 4\nmantle\n30 8\n", "line 2: expected 'top vp"),
        ("0 4 2 2.7\n", "line 1: expected 'top vp"),
        ("0 4 2\n5 6\n", "line 2: found 2 columns"),
        ("0,4,2\n5,,3\n", "line 2: vp must be a positive"),
        ("0\t4\t2\n5\t\t3\n", "line 2: "),
        ("# model\n0 4\n5 6\n5 7\n", "line 4: top must be deeper"),
        ("nan 4\n", "line 1: top must be a depth"),
        ("0 4500\n", "line 1: vp must be a positive speed in km/s"),
        ("0 4 5\n", "line 1: vs must be positive and below vp"),
        ("top vp vp/vs\n0 4 0.58\n", "line 2: vp/vs must be"),
        ("depth_m vp\n0 4\n500 5\n", "line 1: tops must be in km"),
        ("thickness vp\n2 4\n5 6\n", "line 1: the header must name top"),
        ("#N/A,4,2\n5,6,3\n", "line 1: top must be"),
        ("about 0,4,2\n5,6,3\n", "line"),
        (",4,2\n", "line 1: top must be"),
        ("#DIV/0!,4,2\n5,6,3\n", "line 1: top must be"),
    ],
)
def test_errors_name_file_line_and_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=f"model.txt.*{message}"):
        read(tmp_path, text)


WORDS = ["0", "1", "5.5", "-2", "inf", "top", "vp", "vs", "vp/vs", *' \t\n\n,;#"(']


@pytest.mark.filterwarnings("ignore::ttfill.errors.TtfillWarning")
@settings(derandomize=True, database=None, deadline=None)
@given(words=st.lists(st.sampled_from(WORDS), max_size=20))
def test_any_text_gives_a_sound_model_or_our_own_error(tmp_path_factory, words):
    with contextlib.suppress(InputError):
        model = read(tmp_path_factory.getbasetemp(), " ".join(words))
        assert (model.vp > model.vs).all()

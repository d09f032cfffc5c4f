import sys
from dataclasses import replace

import numpy as np
import pytest

from trufas.pipeline.errors import InputError
from trufas.pipeline.lightcurve import LightCurve
from trufas.pipeline.plots.diagnostics import draw_search, plot_search
from trufas.pipeline.results import Verdict
from trufas.pipeline.search import search_curve
from trufas.pipeline.settings import SearchSettings
from trufas.pipeline.simulator.stars import simulate_star

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
PAPER = SearchSettings(preset="paper")
PLANET = simulate_star(5, days=30).with_planet(40, 4.2).curve(r"S$\notmath{$ 1")


def panels(figure):
    return {axes.get_title("left"): axes for axes in figure.axes}


def words(holder):
    return " ".join(text.get_text() for text in holder.texts)


@pytest.mark.parametrize("settings", [PAPER, SearchSettings()], ids=["paper", "default"])
def test_the_page_shows_each_step_for_the_best_candidate(settings):
    result = search_curve(PLANET, settings)
    figure = draw_search(PLANET, settings, result)
    shown = panels(figure)
    assert list(shown) == [
        "Cleaned curve",
        "Scalogram",
        "Selected scale",
        "Recovered signal",
        "Spectrum of the scale",
        "Votes",
        "Fold",
    ]
    assert f"period {result.candidates[0].period_days:.5f} d" in words(figure)
    assert "ALARM" in words(figure)
    tallest = max((bar[1] for bar in shown["Votes"].collections[1].get_segments()), key=lambda top: top[1])
    assert tallest[0] == pytest.approx(4.2, abs=0.02)
    hours, ppm = shown["Fold"].lines[1].get_data()
    assert ppm[np.abs(hours) < 0.5].mean() == pytest.approx(-result.candidates[0].depth_ppm, rel=0.25)


@pytest.mark.parametrize(("name", "magic"), [("new folder/star.png", b"\x89PNG"), ("star.PDF", b"%PDF")])
def test_the_file_is_written_with_the_stars_name_as_text(tmp_path, name, magic):
    had_pyplot = "matplotlib.pyplot" in sys.modules
    plot_search(PLANET, PAPER, search_curve(PLANET, PAPER), tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(magic)
    assert ("matplotlib.pyplot" in sys.modules) == had_pyplot


def test_a_bad_path_is_named(tmp_path):
    curve = PLANET.select(slice(5))
    result = search_curve(curve, PAPER)
    with pytest.raises(InputError, match=r"star\.docx: expected an image suffix"):
        plot_search(curve, PAPER, result, tmp_path / "star.docx")
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot write the plot"):
        plot_search(curve, PAPER, result, tmp_path / "file" / "star.png")


def test_without_a_candidate_the_page_says_why():
    curve = simulate_star(3, days=21).curve()
    result = search_curve(curve, PAPER)
    figure = draw_search(curve, PAPER, result)
    assert "no candidate" in words(figure)
    assert result.notes[-1] in words(figure)
    assert words(panels(figure)["Fold"]) == "nothing to fold"


def test_a_lone_event_is_shown_unfolded():
    result = search_curve(PLANET, PAPER)
    nothing = dict.fromkeys(["period_days", "coincidence_pct", "a_over_sigma"])
    lone = replace(result.candidates[0], verdict=Verdict.SINGLE_EVENT, **nothing)
    figure = draw_search(PLANET, SearchSettings(), replace(result, candidates=(lone,)))
    assert "single event" in words(figure)
    assert 30 < panels(figure)["The event"].lines[0].get_xdata().size < 130


def test_the_candidates_season_is_the_one_shown():
    quiet = simulate_star(5, days=60, start_bjd=PLANET.time[0] - 1000).curve()
    curve = LightCurve(np.append(quiet.time, PLANET.time), np.append(quiet.flux, PLANET.flux))
    figure = draw_search(curve, PAPER, search_curve(curve, PAPER))
    assert "one of 2 seasons" in words(figure)
    assert panels(figure)["Cleaned curve"].get_xlim() == pytest.approx((0, 30), abs=0.05)


@pytest.mark.parametrize("samples", [0, 10])
def test_an_unsearchable_curve_is_shown_as_delivered(samples):
    curve = PLANET.select(slice(samples))
    figure = draw_search(curve, PAPER, search_curve(curve, PAPER))
    assert "too few samples" in words(figure)
    assert panels(figure)["The curve as delivered"].lines[0].get_xdata().size == samples

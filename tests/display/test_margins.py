import pytest
from matplotlib.figure import Figure

from thistle_abm.display.margins import LEGEND_COLUMNS, fit_margins
from thistle_abm.display.style import styled


@pytest.mark.parametrize("name", ["a", "W" * 18])
@pytest.mark.parametrize(("turn", "entries"), [(0, 0), (0, 7), (30, 0)])
def test_labels_lie_within_the_figure_and_clear_of_one_another(name, turn, entries):
    with styled():
        figure = Figure(figsize=(8, 4), dpi=300)
        ax = figure.add_subplot(xlabel="Year", ylabel="Plants", xlim=(0, 1), ylim=(0, 1))
        ax.set_xticks([0, 1], [name] * 2, rotation=turn, ha="right" if turn else "center")
        ax.set_yticks([0, 1], [name] * 2)
        for number in range(entries):
            ax.plot([0, 1], label=f"Line {number}")
        if entries:
            figure.legend(loc="outside upper center", ncols=LEGEND_COLUMNS)
        else:
            ax.set_title("Title")
        fit_margins(figure).draw_without_rendering()
        whole = figure.get_tightbbox()
        assert min(whole.x0, whole.y0, 8 - whole.x1, 4 - whole.y1) >= 0
        assert max(whole.x0, whole.y0, 8 - whole.x1, 4 - whole.y1) < 0.25  # inches
        for axis in (ax.xaxis, ax.yaxis):
            for text in axis.get_ticklabels():
                assert not text.get_window_extent().overlaps(axis.label.get_window_extent())
        for legend in figure.legends:
            assert legend.get_window_extent().y0 >= ax.get_window_extent().y1

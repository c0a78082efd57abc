"""Line plots in one style."""

from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from benchmarks.experiments.report import value

_COLOURS = (*colormaps["tab10"].colors, "black", "gold")
_MARKERS = "osD^vP<>Xh*d"
_PANEL_INCHES = (4.4, 3.3)
_LEGEND_INCHES = 0.9


def draw_line(axes, place, name, x, y):
    """The `place`-th line of a plot. Markers tell the lines apart where colours do not."""
    colour, marker = _COLOURS[place], _MARKERS[place]
    axes.plot(x, y, label=name, color=colour, marker=marker, markersize=3.5, linewidth=1.2)
    axes.grid(visible=True, color="0.9")


def score_panels(curves, headings, x_label, x_ticks):
    """A panel for each heading, two to a row, of curves given as {name: [(x, Scores), ...]}."""
    rows = len(headings) // 2
    size = 2 * _PANEL_INCHES[0], rows * _PANEL_INCHES[1] + _LEGEND_INCHES
    figure = Figure(size, dpi=100, layout="constrained")
    for axes, heading in zip(figure.subplots(rows, 2).flat, headings, strict=True):
        for place, (name, points) in enumerate(curves.items()):
            xs, scores = zip(*points, strict=True)
            draw_line(axes, place, name, xs, [value(one, heading) for one in scores])
        axes.set(xlabel=x_label, ylabel=heading, xscale="log")
        limits = axes.get_xlim()
        axes.set_xticks(x_ticks, map(str, x_ticks))
        axes.set_xlim(limits)
        axes.xaxis.set_minor_formatter(NullFormatter())
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    return figure

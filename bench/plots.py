"""Draw the benchmark's results."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from bench import projection, standard, study
from bench.pairing import Spread, figure, spread
from bench.runner import Samples, costs, rates

BLUE, ORANGE, GREEN, PURPLE, GREY = "#0b6fb8", "#e08a00", "#1b9e77", "#9a5fb4", "#7d8590"
PALE = {BLUE: "#8fc1e6", GREY: "#c9ced4"}
MODE_COLOURS = dict(zip(study.MODES, (GREY, BLUE, ORANGE, GREEN), strict=True))
COST = "µs for an event (less is better)"

# The label of each engine, its trial on one core, and those on two, of which the best is shown.
BARS = {
    "musik\ncompiled Python": (standard.COMPILED, ["musik, compiled handler, 2 ranks"]),
    "musik\nplain Python": (standard.PLAIN, [f"musik, 2 ranks, {sync}" for sync in ("conservative", "optimistic")]),
    "ROOT-Sim\nC": ("ROOT-Sim", ["ROOT-Sim, 2 threads"]),
    "ROSS\nC": ("ROSS", ["ROSS, 2 ranks, conservative", "ROSS, 2 ranks, optimistic"]),
    "heapq loop\nPython": ("heapq loop", []),
    "SimPy\nPython": ("SimPy", []),
    "Simian\nPython": ("Simian", []),
    "simulus\nPython": ("simulus", []),
}


def draw(results: dict[str, Samples], folder: Path) -> list[Path]:
    """Write each plot for which there are results."""
    folder.mkdir(parents=True, exist_ok=True)
    paths = []
    for name, plot in _plots(results):
        paths.append(folder / f"{name}.png")
        plot.savefig(paths[-1], dpi=130)
    return paths


def _plots(results: dict[str, Samples]) -> Iterator[tuple[str, Figure]]:
    if "headline" in results:
        yield "speed", _speed(results["headline"])
    if "scale" in results:
        yield "study-size", _size(results.get("sizes", {}) | results["scale"])
    if "locality" in results:
        yield "study-locality", _locality(results["locality"])
    if "lookahead" in results:
        yield "study-lookahead", _lookahead(results["lookahead"])
    if "projection" in results:
        yield "projection", _projection(results["projection"])


def _speed(samples: Samples) -> Figure:
    plot, [axes] = _figure(1, "Standard PHOLD: million events a second (median and range)", width=8.5)
    rate = {name: spread(rates(rounds)) for name, rounds in samples.items()}
    labels = sorted((label for label in BARS if BARS[label][0] in rate), key=lambda label: -rate[BARS[label][0]].median)
    for place, label in enumerate(labels):
        one, two = BARS[label]
        colour = BLUE if label.startswith("musik") else GREY
        bars = [(rate[one], colour)]
        if measured := [rate[name] for name in two if name in rate]:
            bars.append((max(measured), PALE[colour]))
        for index, (value, shade) in enumerate(bars):
            x = place + 0.42 * (index - (len(bars) - 1) / 2)
            axes.bar(x, value.median, 0.4, color=shade, yerr=_errors([value]), error_kw={"elinewidth": 0.8})
            text = f"{value.median:.2f}" if value.median < 10 else figure(value.median)
            axes.annotate(text, (x, value.high), (0, 2), textcoords="offset points", ha="center", fontsize=9)
    axes.set_xticks(range(len(labels)), labels, fontsize=9)
    axes.set_xlabel("Engine, and the language of the model")
    axes.margins(y=0.08)
    axes.legend(
        handles=[Patch(color=GREY, label="one core"), Patch(color=PALE[GREY], label="two cores")], frameon=False
    )
    return plot


def _size(samples: Samples) -> Figure:
    plot, [time, memory] = _figure(2, "PHOLD on one rank, by size")
    for population, colour in zip(study.POPULATIONS, (BLUE, ORANGE, GREEN), strict=True):
        sizes = [processes for processes in study.PROCESSES if study.size_name(processes, population) in samples]
        points = [samples[study.size_name(processes, population)] for processes in sizes]
        label = f"{population} for each process"
        _line(time, sizes, [spread(costs(rounds)) for rounds in points], label, colour)
        # The paper's measure: memory above an empty model's, over events and processes together.
        each = [
            spread(size / (processes * (population + 1)) for size in standard.growth(rounds, samples[standard.EMPTY]))
            for processes, rounds in zip(sizes, points, strict=True)
        ]
        _line(memory, sizes, each, label, colour)
    for axes, unit in ((time, COST), (memory, "Peak bytes over (events + processes)")):
        axes.set(xscale="log", xlabel="Processes", ylabel=unit, ylim=(0, None))
        axes.set_xticks(study.PROCESSES, [f"{processes:,}" for processes in study.PROCESSES])
    time.legend(title="Events", frameon=False)
    return plot


def _locality(samples: Samples) -> Figure:
    plot, [axes] = _figure(1, "PHOLD on two ranks, by locality")
    for index, (mode, colour) in enumerate(MODE_COLOURS.items()):
        values = [spread(costs(samples[study.point_name(locality, mode)])) for locality in study.LOCALITIES]
        places = [place + 0.2 * (index - 1.5) for place in range(len(values))]
        axes.bar(places, [value.median for value in values], 0.19, yerr=_errors(values), color=colour, label=mode)
    axes.set_xticks(range(len(study.LOCALITIES)), [f"{locality:.0%}" for locality in study.LOCALITIES])
    axes.set(xlabel="Sends that stay on their rank", ylabel=COST)
    axes.margins(y=0.15)
    axes.legend(frameon=False, ncols=4, loc="upper center")
    return plot


def _lookahead(samples: Samples) -> Figure:
    plot, [axes] = _figure(1, "PHOLD on two ranks, by lookahead")
    places = range(len(study.LOOKAHEADS))
    for mode, colour in MODE_COLOURS.items():
        values = [spread(costs(samples[study.point_name(lookahead, mode)])) for lookahead in study.LOOKAHEADS]
        _line(axes, places, values, mode, colour)
    axes.set_xticks(places, [f"{lookahead:g}" for lookahead in study.LOOKAHEADS])
    axes.set(xlabel="Lookahead (each delay adds an exponential of mean 1)", ylabel=COST, yscale="log")
    _plain_numbers(axes, (1, 2, 5))
    axes.legend(frameon=False)
    return plot


def _projection(samples: Samples) -> Figure:
    plot, [gain, causes] = _figure(2, "PROJECTION, not a measurement: conservative PHOLD, 1,000 processes on each rank")
    ranks, names = projection.RANKS, [f"{count:,}" for count in projection.RANKS]
    gain.plot(ranks, ranks, color=PALE[GREY], label="ideal")
    for workload, colour in zip(projection.WORKLOADS, (BLUE, ORANGE), strict=True):
        projected = [projection.speedup(samples, workload, count) for count in ranks]
        gain.plot(ranks, projected, "o--", color=colour, markerfacecolor="white", label=workload)
    gain.set(xscale="log", yscale="log", xlabel="Ranks", ylabel="Projected rate over one rank's")
    gain.set_xticks(ranks, names)
    gain.set_xticks([], minor=True)
    _plain_numbers(gain, (1,))
    gain.legend(frameon=False)

    windows = [projection.window(samples, "standard PHOLD", count) for count in ranks]
    below = [0.0] * len(ranks)
    for cause, colour in zip(windows[0], (BLUE, PALE[BLUE], GREEN, ORANGE, PURPLE), strict=True):
        heights = [window[cause] / 1e3 for window in windows]
        causes.bar(names, heights, 0.6, below, color=colour, label=cause)
        below = [base + height for base, height in zip(below, heights, strict=True)]
    causes.set(xlabel="Ranks", ylabel="Projected ms for a window of standard PHOLD", ylim=(0, 1.4 * max(below)))
    causes.legend(frameon=False, fontsize=9, ncols=2, loc="upper left")
    return plot


def _figure(panels: int, title: str, width: float = 7) -> tuple[Figure, list[Axes]]:
    plot = Figure((width if panels == 1 else 10, 4), layout="constrained")
    plot.suptitle(title)
    for index in range(panels):
        axes = plot.add_subplot(1, panels, index + 1, axisbelow=True)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(axis="y", color="#e8eaed")
    return plot, plot.axes


def _line(axes: Axes, places: Sequence[float], values: list[Spread], label: str, colour: str) -> None:
    medians = [value.median for value in values]
    axes.errorbar(places, medians, _errors(values), marker="o", capsize=2, label=label, color=colour)


def _errors(values: list[Spread]) -> list[list[float]]:
    return [[value.median - value.low for value in values], [value.high - value.median for value in values]]


def _plain_numbers(axes: Axes, steps: tuple[int, ...]) -> None:
    axes.yaxis.set_major_locator(LogLocator(subs=steps))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())

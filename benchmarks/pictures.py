"""Draw the pictures in docs/img, from Fashion-MNIST and a made-up table: python -m benchmarks.pictures"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from benchmarks.datasets import fashion_mnist
from benchmarks.distribution import Yardstick, customers, selected
from benchmarks.measure import run_chosen
from fairselect import FairCoverSelector, plot
from fairselect.objectives import FacilityLocation

FOLDER = Path(__file__).parent.parent / "docs" / "img"
# Class: its name, and how many images to take, so that the data is lopsided.
CLASSES = {0: ("T-shirt", 1000), 7: ("Sneaker", 500), 3: ("Dress", 280), 8: ("Bag", 140), 5: ("Sandal", 80)}


def lopsided_sample():
    images, classes = fashion_mnist("t10k")
    rows = np.concatenate([np.flatnonzero(classes == code)[:count] for code, (_, count) in CLASSES.items()])
    labels = np.array([CLASSES[code][0] for code in classes[rows]])
    return 255 - images[rows], labels  # Dark on white.


def save(figure, name):
    figure.savefig(FOLDER / name, dpi=110)
    with Image.open(FOLDER / name) as picture:  # A palette makes the file a third of the size.
        small = picture.convert("RGB").quantize(256, Image.Quantize.MEDIANCUT, dither=Image.Dither.NONE)
    small.save(FOLDER / name, optimize=True)


def photos():
    images, labels = lopsided_sample()
    X = images.reshape(len(images), -1) / np.float32(255)
    selector = FairCoverSelector(n_samples=40, shares="equal").fit(X, labels)

    figure = Figure((9, 3.3), layout="constrained")
    sheet, bars = figure.subplots(1, 2, width_ratios=[1.45, 1])
    plot.contact_sheet(selector, images, ax=sheet)
    sheet.set_title(f"{len(selector.indices_)} images that stand for {len(X):,}", size=11)
    plot.share_bars(selector, ax=bars)
    bars.set(yticks=[], xlabel="")
    save(figure, "summary.png")

    figure = Figure((10, 7.6), layout="constrained")
    (bars, radar), (curve, scatter) = figure.subplots(2, 2)
    plot.share_bars(selector, ax=bars)
    plot.share_radar(selector, ax=radar)
    plot.coverage_curve(FairCoverSelector(coverage=0.7, shares="equal").fit(X, labels), ax=curve)
    plot.selection_map(selector, X, groups=labels, ax=scatter)
    save(figure, "plots.png")


def drift():
    frame, size = customers(20_000), 250
    yardstick = Yardstick(frame)
    methods = {
        "Facility location": ([selected(frame, size, FacilityLocation())], "#d98032"),
        "Random sample, on average": (yardstick.random(size), "#9aa0a6"),
        "Distribution": ([selected(frame, size)], "#1f6fb4"),
    }
    figure = Figure((9, 3.3), layout="constrained")
    axes, places = figure.subplots(), np.arange(len(yardstick.names))
    for at, (name, (samples, colour)) in enumerate(methods.items()):
        drifts = 100 * yardstick.columns(samples).mean(axis=1)
        axes.bar_label(axes.bar(places + 0.28 * (at - 1), drifts, 0.26, label=name, color=colour), fmt="%.1f", size=7)
    axes.set_xticks(places, yardstick.names)
    axes.set_ylabel("Drift, in points (lower is better)")
    axes.set_title(f"How far each column of {size} rows lies from that of all {len(frame):,}", size=11)
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(frameon=False, loc="outside lower center", ncols=len(methods))
    save(figure, "drift.png")


if __name__ == "__main__":
    run_chosen(__doc__, photos, drift)

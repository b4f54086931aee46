"""The ratios of a run, drawn as bars."""

from matplotlib.figure import Figure


def draw(results, path):
    """`results` holds (label, ratio) for each race."""
    labels, ratios = zip(*results, strict=True)
    figure = Figure(figsize=(8.5, 1 + 0.27 * len(labels)), layout="constrained")
    axes = figure.subplots()
    axes.barh(labels, [ratio - 1 for ratio in ratios], left=1, height=0.65, color="#4c84b5", log=True)
    for row, ratio in enumerate(ratios):
        axes.text(1.08 * max(ratio, 1), row, f"{ratio:.3g}x", fontsize=8, verticalalignment="center")
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set(xlabel="times as fast as the peer", ylim=(len(labels) - 0.4, -0.6))
    axes.set_xlim(min(1, 0.8 * min(ratios)), 2.5 * max(ratios))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=100)

"""The ratios of a run, drawn beside their targets."""

from matplotlib.figure import Figure


def draw(results, path):
    """`results` holds (label, ratio, target) for each race that has a target."""
    labels, ratios, targets = zip(*results, strict=True)
    figure = Figure(figsize=(8.5, 1 + 0.27 * len(labels)), layout="constrained")
    axes = figure.subplots()
    axes.barh(labels, ratios, height=0.65, color="#4c84b5", log=True)
    for row, (_, ratio, target) in enumerate(results):
        axes.text(1.12 * max(ratio, target), row, f"{ratio:.3g}x", fontsize=8, verticalalignment="center")
    axes.scatter(targets, labels, marker="|", s=130, color="black", zorder=3, label="target")
    axes.set(xlabel="times as fast as the fastest peer", xlim=(1, 2.5 * max(ratios)), ylim=(len(labels) - 0.4, -0.6))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="upper right", frameon=False)
    figure.savefig(path, dpi=100)

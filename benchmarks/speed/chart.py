"""Bar charts for the manual."""

from matplotlib.figure import Figure


def draw(values, title, unit, path):
    figure = Figure(figsize=(6, 2.8), layout="constrained")
    axes = figure.subplots()
    colours = ["C0" if name.startswith("splitting") else "0.6" for name in values]
    axes.bar_label(axes.barh(list(values), list(values.values()), color=colours), fmt=" %.2g")
    axes.set(title=title, xlabel=unit)
    axes.invert_yaxis()
    axes.margins(x=0.12)
    axes.spines[["top", "right"]].set_visible(False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=90)

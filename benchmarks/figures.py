"""Draw the method pages' figures into docs/images, and print the numbers of their worked examples.

Run `python benchmarks/figures.py [NAME ...]`. It needs the `benchmark` extra.
"""

import io
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image
from scipy.optimize import minimize_scalar

import plantloop

IMAGES = Path(__file__).parents[1] / "docs" / "images"
BLUE, ORANGE, GREY, RED = "#0072b2", "#e69f00", "#7f7f7f", "#d50000"
OPTIMUM = {"color": "k", "linestyle": "--", "linewidth": 0.8}
FILTER_GAIN, FIRST_POWER = 0.3, 8.0


def panels(x_label: str, *titles: str) -> list[Axes]:
    figure = Figure(figsize=(10, 3), dpi=110, layout="constrained")
    for axes, title in zip(figure.subplots(1, len(titles)), titles, strict=True):
        axes.set(xlabel=x_label, xmargin=0)
        axes.set_title(title, loc="left", fontsize="medium")
        axes.spines[["top", "right"]].set_visible(False)
    return figure.axes


def save(name: str, figure: Figure) -> None:
    for axes in figure.axes:
        if axes.get_legend_handles_labels()[0]:
            axes.legend(frameon=False, fontsize="small")
    figure.savefig(picture := io.BytesIO(), format="png")
    palette = Image.open(picture).convert("RGB").quantize(48, Image.Quantize.FASTOCTREE)
    palette.save(IMAGES / f"{name}.png", optimize=True)


def run(study: str, overrides: dict) -> tuple[dict, pd.DataFrame]:
    with tempfile.TemporaryDirectory() as folder:
        result = plantloop.run(study, set=overrides, out=folder, report=False)
        return dict(result.summary), result.signals.set_index("time")


def plant_profit(power):
    """The steady state of the tutorial's Cooker."""
    return 100 * (1 - np.exp(-8 * power / 40) - 0.006 * np.exp(power - 5)) - 3 * power


def model_profit(power):
    """The steady state of the tutorial's Simple."""
    return 100 * (1 - np.exp(-7 * power / 40)) - 3 * power


def best(profit, modifier: float = 0.0) -> float:
    return minimize_scalar(lambda p: -profit(p) - modifier * p, bounds=(0, 10)).x


def slope(profit, power: float) -> float:
    return (profit(power + 1e-6) - profit(power - 1e-6)) / 2e-6


def modifiers() -> None:
    """Modifier adaptation with exact gradients, one update for each steady state."""
    optimum, power, modifier = best(plant_profit), FIRST_POWER, 0.0
    print(f"Optimum: {optimum:.2f} kW, profit {plant_profit(optimum):.1f}")
    print("P, profit, plant's slope, model's slope, modifier, next P")
    for _ in range(4):
        slopes = slope(plant_profit, power), slope(model_profit, power)
        modifier += FILTER_GAIN * (slopes[0] - slopes[1] - modifier)
        row = power, plant_profit(power), *slopes, modifier, best(model_profit, modifier)
        print(*(f"{value:z.2f}" for value in row), sep=" | ")
        power = row[-1]

    grid = np.linspace(3, 10, 200)
    offset = plant_profit(FIRST_POWER) - model_profit(FIRST_POWER)
    matched = model_profit(grid) + modifier * (grid - power)
    curves = {
        "The model": model_profit(grid),
        f"With the offset measured at {FIRST_POWER:g} kW": model_profit(grid) + offset,
        "With offset and gradient, converged": matched + plant_profit(power) - model_profit(power),
    }
    charts = panels("Heater power P, kW", *curves)
    for axes, curve in zip(charts, curves.values(), strict=True):
        for label, values, colour in (
            ("plant", plant_profit(grid), BLUE),
            ("model", curve, ORANGE),
        ):
            axes.plot(grid, values, color=colour, label=label)
            axes.plot(grid[values.argmax()], values.max(), "o", color=colour, clip_on=False)
        axes.set_ylim(20, 56)
    charts[0].set_ylabel("Steady-state profit")
    save("modifiers", charts[0].figure)


def adaptive() -> None:
    summary, signals = run("williams-otto", {"duration": "120 min"})
    signals.index /= 60
    best_inputs = summary["phases"][0]["optimal_inputs"]
    *charts, doubt = panels(
        "min", "Feed F_B, L/min", "Temperature T, °C", "Regret, % of the profit"
    )
    for axes, name in zip(charts, ("F_B", "T"), strict=True):
        believed = signals[f"controller.diagnostic.optimum.{name}"]
        axes.plot(signals[f"plant.{name}"], color=BLUE, label="applied")
        axes.plot(believed, color=ORANGE, label="believed optimum")
        axes.axhline(best_inputs[name], label="plant's optimum", **OPTIMUM)
    regret = signals["controller.diagnostic.regret"] / summary["phases"][0]["optimum"]
    doubt.semilogy(100 * regret, color=BLUE)
    save("adaptive", doubt.figure)
    print(best_inputs, plantloop.optimum("williams-otto").model, summary["settling_time"] / 60)
    print(*(each for each in summary["findings"] if each["significant"]), sep="\n")


def residual() -> None:
    summary, signals = run("fermenter", {"controller.method": "residual", "duration": "150 h"})
    signals.index /= 3600
    phase, regret = summary["phases"][0], signals["controller.diagnostic.regret"]
    feed, profit, doubt = panels(
        "h", "Dilution rate D, 1/h", "Profit", "Regret, in units of profit"
    )
    feed.plot(signals["plant.D"], color=BLUE, label="applied")
    feed.axhline(phase["optimal_inputs"]["D"], label="optimum", **OPTIMUM)
    is_probing = signals["controller.modifier.probe.D"] != 0
    shade = {"transform": feed.get_xaxis_transform(), "color": ORANGE, "alpha": 0.25, "lw": 0}
    feed.fill_between(signals.index, 0, 1, where=is_probing, label="probing", **shade)
    profit.plot(signals["controller.profit"], color=BLUE)
    profit.axhline(phase["optimum"], **OPTIMUM)
    doubt.semilogy(regret, color=BLUE)
    save("residual", feed.figure)
    print(phase["optimal_inputs"], phase["optimum"], plantloop.optimum("fermenter").model)
    print(f"Last probe at {is_probing[is_probing].index[-1]} h; highest regret {regret.max():.3f}")
    print(f"Final D: {signals['plant.D'].iloc[-1]:.3f}")


def mhe() -> None:
    change = [{"at": "60 min", "set": {"plant.k10": 1.3 * 9.9594e6}}]
    overrides = {"controller.method": "none", "duration": "120 min", "schedule": change}
    summary, signals = run("williams-otto", overrides)
    signals = signals.iloc[::4].set_axis(signals.index[::4] / 60)
    product, drift, heat = panels("min", "c_P, mol/L", "Drift on c_P, mol/L per min", "T, °C")
    product.plot(signals["plant.c_P"], color=BLUE, label="plant")
    product.plot(signals["controller.estimate.c_P"], ".", color=ORANGE, label="MHE's estimate")
    drift.plot(60 * signals["controller.drift.c_P"], color=ORANGE)
    heat.plot(signals["plant.T"], color=BLUE, drawstyle="steps-post", label="eMPC's moves")
    optima = [phase["optimal_inputs"]["T"] for phase in summary["phases"]]
    heat.plot([0, 60, 60, 120], np.repeat(optima, 2), label="plant's optimum", **OPTIMUM)
    save("mhe-empc", heat.figure)
    print(optima)
    print(signals["plant.T"][[58, 118]], 60 * signals["controller.drift.c_P"][[58, 118]])


def planning() -> None:
    _, signals = run("tank-tariff", {})
    signals = signals.set_axis(signals.index / 86400).loc[4:6.99]
    tariff, make, stock = panels(
        "day", "Tariff, per MWh", "Production, t/h", "Stock and its limits, t"
    )
    tariff.plot(signals["controller.price.tariff"], color=GREY, drawstyle="steps-post")
    make.plot(signals["plant.make"], color=BLUE, drawstyle="steps-post")
    stock.plot(signals["plant.stock"], color=BLUE)
    stock.hlines([10, 110], 4, 7, color=RED, linestyle=":")
    save("planning", stock.figure)
    print(signals.groupby("controller.price.tariff")["plant.make"].mean())
    print(signals["plant.stock"].agg(["min", "max"]))


FIGURES = {draw.__name__: draw for draw in (modifiers, adaptive, residual, mhe, planning)}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(FIGURES):
        sys.exit(f"There is no figure {', '.join(unknown)}. Choose from {', '.join(FIGURES)}.")
    for name in sys.argv[1:] or FIGURES:
        FIGURES[name]()

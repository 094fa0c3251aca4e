"""The report of an IMU at rest."""

from gnssins.report.page import Page
from gnssins.report.style import INK, PALETTE, legend_below, log_axis
from gnssins.study.results.result import Result

_TRIADS = (("gyro", "deg_h", "Gyros, deg/h"), ("accel", "ug", "Accelerometers, \u00b5g"))


def fill(page: Page, result: Result) -> None:
    summary, curves = result.summary, result.tables["allan"]
    page.subtitle = f"{summary['duration_s']:.0f} s at rest, at {summary['rate_hz']:.4g} Hz."
    page.section("Keys for [imu]", "A log at rest does not show the turn-on biases or the scales.")
    page.code(summary["keys"])
    page.table(result.tables["overview"], "Brackets hold 95 % intervals; \u221e: no upper limit.")
    page.section("Allan deviation")
    caption = "Each axis, and what the keys give. They are fitted to all that is slower than 1 Hz."
    with page.figure("allan", caption, 4.4) as figure:
        panels = figure.subplots(1, 2)
        for axes, (triad, unit, label) in zip(panels, _TRIADS, strict=True):
            for axis, word, colour in zip(
                "xyz", ("forward", "right", "down"), PALETTE, strict=False
            ):
                deviations = curves[f"{triad}_{axis}_{unit}"]
                axes.plot(curves["tau_s"], deviations, ".-", color=colour, label=word, linewidth=1)
            axes.plot(curves["tau_s"], curves[f"{triad}_fit_{unit}"], "--", color=INK, label="fit")
            axes.set(xlabel="Averaging time, s", ylabel=label)
            log_axis(axes.xaxis)
            log_axis(axes.yaxis)
        legend_below(panels[0])

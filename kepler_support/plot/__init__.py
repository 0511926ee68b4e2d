"""What notebooks draw with, as `kp.plot`."""

from kepler_support.core.tables import Table
from kepler_support.plot.animations import animation
from kepler_support.plot.budget_chart import budget
from kepler_support.plot.charts import Chart, SkyChart, SpaceChart
from kepler_support.plot.command_line import figures_command
from kepler_support.plot.controls import Choice, Counter, Slider
from kepler_support.plot.diagrams import diagram
from kepler_support.plot.explorer import Explorer
from kepler_support.plot.figure_files import save, save_run
from kepler_support.plot.grids import panels, side_by_side
from kepler_support.plot.recording import Recording
from kepler_support.plot.waits_chart import waits
from kepler_support.records.captions import describe

__all__ = [
    "Chart", "Choice", "Counter", "Explorer", "Recording", "SkyChart", "Slider", "SpaceChart",
    "Table", "animation", "budget", "describe", "diagram", "figures_command", "panels", "save",
    "save_run", "side_by_side", "waits",
]  # fmt: skip

"""What notebooks draw with, as `kp.plot`."""

from kepler_support.core.tables import Table
from kepler_support.plot.animations import animation
from kepler_support.plot.charts import Chart, SkyChart, SpaceChart, panels
from kepler_support.plot.command_line import figures_command
from kepler_support.plot.controls import Choice, Counter, Slider
from kepler_support.plot.diagrams import diagram
from kepler_support.plot.explorer import Explorer
from kepler_support.plot.export import save
from kepler_support.plot.recording import Recording
from kepler_support.plot.run_record import save_run
from kepler_support.plot.waiting import waits

__all__ = [
    "Chart", "Choice", "Counter", "Explorer", "Recording", "SkyChart", "Slider", "SpaceChart",
    "Table", "animation", "diagram", "figures_command", "panels", "save", "save_run", "waits",
]  # fmt: skip

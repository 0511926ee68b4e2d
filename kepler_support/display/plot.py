"""What notebooks draw with, as `kp.plot`."""

from kepler_support.display.charts import Chart, SkyChart, SpaceChart, panels
from kepler_support.display.export import save
from kepler_support.display.sliders import Explorer, Slider
from kepler_support.display.tables import Table

__all__ = ["Chart", "Explorer", "SkyChart", "Slider", "SpaceChart", "Table", "panels", "save"]

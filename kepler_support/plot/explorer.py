"""Controls beside a figure that they redraw."""

import html
import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from kepler_support.core import checks, execution
from kepler_support.plot import explorer_view, notebook_output
from kepler_support.plot.charts import Picture, Spec
from kepler_support.plot.controls import Choice, Control, Counter, Slider

_MOST_IN_A_COLUMN = 8
_LONGEST_LINE = 100  # letters
# A saved notebook has no widgets, and JupyterLab shows an error in their place. This output
# follows theirs: it hides that error, and the live widgets hide it in turn.
# Without anywidget's extension the controls appear, but an error stands for the plot. The kernel
# cannot know that, so the style hides them too, and changes the words.
_STILL = """<style>
.jp-OutputArea-child:not(:has(.kepler-explorer)):has(+ .jp-OutputArea-child .kepler-still),
{broken}, {broken} + * .kepler-not-run {{ display: none !important }}
{broken} + * .kepler-no-extension {{ display: block !important }}
</style>
<div class="kepler-still"><img alt="{title}" src="data:image/png;base64,{png}">
<p class="kepler-not-run">Run the notebook to work the sliders.
If none appear, the Jupyter server needs the packages anywidget and ipywidgets.</p>
<p class="kepler-no-extension" hidden><b>The sliders need anywidget's extension, which this Jupyter
server lacks or has disabled.</b> Run <code>pip install anywidget</code> in the server's
environment, not only the kernel's, and restart the server.
On a hub, ask its administrator.</p></div>"""
_BROKEN = ".jp-OutputArea-child:has(.kepler-plot .jupyter-widgets-error-widget)"


def _note_html(note: str) -> str:
    """The note as HTML. A long one is folded to its first line."""
    words = html.escape(note)
    if len(note) <= _LONGEST_LINE:
        return note and f"<code>{words}</code>"
    return f"<details><summary>{html.escape(note[:60])} …</summary><code>{words}</code></details>"


class Explorer:
    """Controls beside the figure that they redraw. As a cell's last line, it shows itself.

    draw: takes the controls' values as keywords. It returns a figure, or that and a line of text.
    presets: a dict from a button's words to the values that it changes of the starting case.
    **controls: each a `Slider`, a `Counter` or a `Choice`; a list or a bool stands for the last.

    The starting case stays behind as faint curves, in the panels where it shows the same thing. The
    time axis is the present run's. Any other is the starting case's, doubled or halved until the
    present curves fill it. With `slow` controls there is a Compute button, and every case that was
    drawn is kept. If `draw` raises an error or is interrupted, that is said over the last good
    figure, dimmed; at the start, the error is raised. `values` holds the present values, and
    `figure` their plotly figure.

    >>> def draw(slope):
    ...     return kp.plot.Chart("A line").lines([0, 1], [0, slope])
    >>> kp.plot.Explorer(draw, {"Steep": {"slope": 5}}, slope=kp.plot.Slider(1, 0.1, 10)).values
    {'slope': 1}
    """

    def __init__(
        self,
        draw: Callable[..., Picture | tuple[Picture, str]],
        presets: Mapping[str, Mapping[str, Any]] | None = None,
        /,
        **controls: Slider | Choice | Counter | Sequence[Any] | bool,
    ) -> None:
        self._draw, self.presets = draw, dict(presets or {})
        for preset in self.presets.values():
            for name in preset:
                checks.choice("preset", name, controls)
        self._controls = {
            name: Control(
                name,
                given if isinstance(given, Slider | Choice | Counter) else Choice(given),
                [preset[name] for preset in self.presets.values() if name in preset],
            )
            for name, given in controls.items()
        }
        for control in self._controls.values():
            checks.choices("when", control.when, controls)
        self.controls = {name: control.widget for name, control in self._controls.items()}
        self.values = {name: control.start for name, control in self._controls.items()}
        self._starts: dict[str, Picture] = {}
        self._kept: dict[str, tuple[Picture, str]] = {}
        self._is_slow = any(control.slow for control in self._controls.values())
        self._setting, self.message = False, ""
        self._build()
        self._paint()

    def __repr__(self) -> str:
        return f"<Sliders: {', '.join(self.controls)}>"

    def _ipython_display_(self) -> None:
        from IPython.display import display

        live = self._box._repr_mimebundle_()
        display({kind: data for kind, data in live.items() if kind != "text/plain"}, raw=True)
        still = notebook_output.still(self.figure)
        title = html.escape(self.picture.title)
        page = _STILL.format(title=title, png=still["image/png"], broken=_BROKEN)
        display(still | {"text/html": page, "text/plain": repr(self)}, raw=True)

    @property
    def figure(self) -> Any:
        """The present case as a plotly figure."""
        return self.picture.figure()

    def cases(self) -> dict[str, tuple[Spec, str]]:
        """Returns the starting case and the presets by name: a plotly dict and a text each."""
        before, found = dict(self.values), {}
        for words, preset in {"Starting case": {}, **self.presets}.items():
            self.set(**self._starting_case() | dict(preset))
            if self.message:
                raise ValueError(f"preset {words!r}: {self.message}")
            found[words] = json.loads(self._screen.figure), self.note
        self.set(**before)
        return found

    def set(self, **values: Any) -> None:
        """Move the controls that `values` names, in the units of the code, and draw once."""
        self._show(values)
        self._redraw()

    def _show(self, values: Mapping[str, Any]) -> None:
        self._setting = True
        try:
            for name, value in values.items():
                self._controls[checks.choice("control", name, self._controls)].show(value)
                self.values[name] = value
        finally:
            self._setting = False

    def _starting_case(self) -> dict[str, Any]:
        return {n: self.values[n] if c.view else c.start for n, c in self._controls.items()}

    def _build(self) -> None:
        import ipywidgets

        from kepler_support.plot.screen import Screen

        buttons = []
        for words, preset in {"Reset": {}, **self.presets}.items():
            buttons.append(ipywidgets.Button(description=words, layout={"width": "auto"}))
            buttons[-1].on_click(lambda _, to=preset: self.set(**self._starting_case() | dict(to)))
        self._progress = ipywidgets.FloatProgress(max=1, layout={"visibility": "hidden"})
        self._progress.layout.flex, self._progress.layout.max_width = "1 1 0", "120px"
        if self._is_slow:
            self._compute = ipywidgets.Button(description="Compute", button_style="primary")
            self._compute.on_click(lambda _: self.set())
            buttons.append(self._compute)
        self._fit = ipywidgets.ToggleButton(
            description="Fit the axes", layout={"width": "auto", "margin": "2px 2px 2px auto"}
        )
        self._fit.observe(lambda _: self._redraw(), "value")
        for name, widget in self.controls.items():
            widget.observe(lambda _, name=name: self._moved(name), "value")
            if (readout := self._controls[name].readout) is not None:
                readout.observe(lambda _, name=name: self._typed(name), "value")
        self._screen = Screen()
        self._banner, self._note = ipywidgets.HTML(), ipywidgets.HTML().add_class("kepler-note")
        right = ipywidgets.VBox([self._banner, self._screen]).add_class("kepler-plot")
        self._box = ipywidgets.VBox(
            [
                ipywidgets.Box([*buttons, self._progress, self._fit], layout={"flex_flow": "wrap"}),
                ipywidgets.HBox([self._column(), right]).add_class("kepler-both"),
                self._note,
            ]
        ).add_class("kepler-explorer")

    def _column(self) -> Any:
        """The controls by group: under headings, or in tabs where they would not fit a screen."""
        import ipywidgets

        groups: dict[str, list[Any]] = {}
        for control in self._controls.values():
            groups.setdefault(control.group, []).append(control.row)
        rows = groups.pop("", [])
        if groups and len(self._controls) > _MOST_IN_A_COLUMN:
            pages = [ipywidgets.VBox(page).add_class("kepler-page") for page in groups.values()]
            rows.append(ipywidgets.Tab(pages, titles=list(groups)))
        else:
            for group, members in groups.items():
                rows += [ipywidgets.HTML(f"<b>{html.escape(group)}</b>"), *members]
        return ipywidgets.VBox(rows).add_class("kepler-controls")

    def _moved(self, name: str) -> None:
        if self._setting or self._controls[name].shows(self.values[name]):
            return
        self._change(name, self._controls[name].read())

    def _typed(self, name: str) -> None:
        if self._setting:
            return
        try:
            value = self._controls[name].typed()
        except ValueError as error:
            self._show({name: self.values[name]})
            self._banner.value = f"<b>{html.escape(str(error))}</b>"
        else:
            self._change(name, value)

    def _change(self, name: str, value: Any) -> None:
        self._show({name: value})
        is_waiting = any(
            control.slow and self.values[other] != self._shown[other]
            for other, control in self._controls.items()
        )
        if is_waiting and repr(self.values) not in self._kept:
            self._banner.value, self._screen.dimmed = "<b>Press Compute for this case.</b>", True
        else:
            self._redraw()

    def _drawn(self, values: dict[str, Any]) -> tuple[Picture, str]:
        if (case := repr(values)) in self._kept:
            return self._kept[case]
        try:
            with execution.watched(self._advance):
                made = self._draw(**values)
        finally:
            self._progress.layout.visibility = "hidden"
        drawn = made if isinstance(made, tuple) else (made, "")
        if self._is_slow:
            self._kept[case] = drawn
        return drawn

    def _advance(self, share: float) -> None:
        """Show the share of the work that is done, and meanwhile dim the earlier case's figure."""
        self._screen.dimmed, self._progress.layout.visibility = True, "visible"
        self._progress.value = round(share, 2)  # each new value is a message to the browser

    def _paint(self) -> None:
        for control in self._controls.values():
            applies = all(self.values[name] == value for name, value in control.when.items())
            control.row.layout.display = None if applies else "none"
        picture, note = self._drawn(self.values)
        start = self._starting_case()
        moved = any(self.values[name] != value for name, value in start.items())
        if (view := repr(start)) not in self._starts:
            self._starts[view] = self._drawn(start)[0] if moved else picture
        self._screen.show(
            explorer_view.against(picture, self._starts[view], moved, self._fit.value)
        )
        self._screen.dimmed = False
        self.picture, self.note, self._shown = picture, note, dict(self.values)
        self._note.value = _note_html(note)

    def _redraw(self) -> None:
        try:
            self._paint()
            self._say("")
        except Exception as error:  # a widget would swallow it
            self._say(str(error) if isinstance(error, ValueError) else repr(error))
        except KeyboardInterrupt:
            self._say("Stopped: this plot is of an earlier case. Move a control to draw anew.")
            raise

    def _say(self, message: str) -> None:
        """Show the message over the figure, which is dimmed unless the message is empty."""
        self.message, words = message, html.escape(message)
        self._banner.value = words and f'<b style="color:var(--jp-error-color1, red)">{words}</b>'
        self._screen.dimmed = bool(message)

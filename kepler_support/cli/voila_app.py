"""Voila as `show` runs it: with a token, and with no kernel left by a page that is gone."""

import html
import logging
import threading
import webbrowser
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

import jinja2
from nbclient.exceptions import DeadKernelError
from traitlets.config import Config
from voila.app import Voila  # type: ignore[import-untyped]

# Jupyter's own page advises setting a password, where the printed address is all that it takes.
_LOGIN = """<!DOCTYPE html>
<html lang="en"><meta charset="utf-8"><title>kepler-ppp show</title>
<link rel="icon" href="data:,">
<body style="font:18px sans-serif;max-width:40em;margin:3em auto">
<h1>This address lacks its token</h1>
<p>Open the whole address that <code>kepler-ppp show</code> printed in your terminal. It ends in
<code>?token=</code> and a long word, which is new at each start. Or paste that word here:</p>
<form action="{{ base_url }}login?next={{ next }}" method="post">{{ xsrf_form_html() | safe }}
<input type="password" name="password" aria-label="Token"> <button>Open</button></form>
{% if message %}<p>That is not this start's token.</p>{% endif %}
</body></html>"""


def _set_xsrf_cookie(request: Any, **_: Any) -> None:
    """Set the cookie without which the server refuses the page's request to end its kernel."""
    request.xsrf_token  # noqa: B018  (reading it sets the cookie)


def _is_news(record: logging.LogRecord) -> bool:
    """Whether to log this: not the traceback of each cell of a page that was left as it loaded."""
    return not (record.exc_info and isinstance(record.exc_info[1], DeadKernelError))


class Lecture(Voila):  # type: ignore[misc]
    def __init__(self, **options: Any) -> None:
        settings = {
            "Voila": {"auto_token": True},
            "VoilaConfiguration": {"prelaunch_hook": _set_xsrf_cookie},
            # A browser that crashed could not ask. A kernel with an open page is never culled.
            "MappingKernelManager": {"cull_idle_timeout": 300, "cull_interval": 60},
        }
        super().__init__(config=Config(settings), **options)
        self.log.addFilter(_is_news)

    def init_settings(self) -> dict[str, Any]:
        settings: dict[str, Any] = super().init_settings()
        pages = settings["jinja2_env"]
        pages.loader = jinja2.ChoiceLoader(
            [jinja2.DictLoader({"login.html": _LOGIN}), pages.loader]
        )
        return settings

    def launch_browser(self) -> None:
        """Open the page with its token. That goes by a file, as all can read a command line."""
        try:
            browser = webbrowser.get(self.browser or None)
        except webbrowser.Error:
            self.log.warning("No web browser was found: open the address above")
            return
        address = f"{self.connection_url}?{urlencode({'token': self.identity_provider.token})}"
        page = Path(self.connection_dir) / "open.html"  # in a folder that only this account reads
        redirect = f'<meta http-equiv="refresh" content="0;url={html.escape(address)}">'
        page.write_text(redirect, encoding="utf-8")
        arguments = page.as_uri(), self.webbrowser_open_new
        threading.Thread(target=browser.open, args=arguments, daemon=True).start()

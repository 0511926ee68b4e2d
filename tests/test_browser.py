import jupyter_lab
import pytest

import kepler_ppp as kp

pytestmark = pytest.mark.skipif(not jupyter_lab.CHROMIUM, reason="chromium is not on PATH")


def test_a_slider_repaints_the_plot_in_jupyterlab(tmp_path):
    with jupyter_lab.opened("05_convergence.ipynb", tmp_path) as page:
        assert page.locator('[data-mime-type="application/vnd.jupyter.error"]').count() == 0
        jupyter_lab.repaint(page, "phase_noise_E1_m", 0.9)
        message = page.locator(".widget-html", has_text="too few satellites")
        jupyter_lab.click_slider(page, "elevation_mask_deg", 0.95)
        message.wait_for()
        jupyter_lab.repaint(page, "elevation_mask_deg", 0.2)
        message.wait_for(state="detached")


def test_a_saved_page_draws_itself_from_local_files(tmp_path):
    kp.plot.save(tmp_path, page=kp.plot.Chart("A <b>line</b>").lines([0, 1], [0, 1], "E1"))
    with jupyter_lab.browser_page() as page:
        requested = []
        page.on("request", lambda request: requested.append(request.url))
        page.goto((tmp_path / "page.html").as_uri())
        assert page.locator(".gtitle").text_content() == "A <b>line</b>"
        assert all(url.startswith("file:") for url in requested)

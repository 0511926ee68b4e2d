"""Sphinx's settings for the book."""

project = "kepler-ppp"
author = "the kepler-ppp contributors"
copyright = "the kepler-ppp contributors, MIT licence"
extensions = ["myst_nb", "sphinx.ext.githubpages"]  # without its .nojekyll, Pages drops _static/

myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 3
mathjax_path = "tex-svg-full.js"  # one file, which needs no fonts

nb_execution_mode = "off"
nb_merge_streams = True
nb_code_prompt_show = "Show the code"
nb_code_prompt_hide = "Hide the code"

html_theme = "sphinx_book_theme"
html_title = "kepler-ppp"
html_theme_options = {
    "use_download_button": False,
    "use_fullscreen_button": False,
    "navbar_persistent": [],  # a second search box, beside the sidebar's
}
html_copy_source = False
html_static_path = ["static"]
html_css_files = ["book.css"]
html_js_files = ["headings.js", "book.js", "tables.js"]
html_favicon = "static/icon.svg"

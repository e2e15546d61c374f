"""Sphinx's settings: `make docs`."""

project = "napari-hdrdenoise"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3  # named as on GitHub, so that one link serves both
smartquotes = False  # they would turn a flag's hyphens into a dash
default_role = "code"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
napoleon_use_rtype = False
napoleon_custom_sections = [("Attributes", "params_style")]
html_theme = "furo"
html_title = project
html_show_copyright = False
html_show_sourcelink = False

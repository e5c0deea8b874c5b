"""Sphinx settings for `make docs`."""

from importlib.metadata import version as installed

project = "hawkes_estimators"
release = version = installed(project)
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
html_theme = "furo"
html_title = f"{project} {release}"
# At this size a line of 100 characters fits the page.
html_theme_options = {"light_css_variables": {"code-font-size": "72%"}}
html_static_path = ["static"]
html_css_files = ["site.css"]
html_show_copyright = False
default_role = "literal"
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False
sphinx_gallery_conf = {
    "examples_dirs": "../examples/gallery",
    "gallery_dirs": "gallery",
    "within_subsection_order": "FileNameSortKey",
    "abort_on_example_error": True,
    "run_stale_examples": True,  # the package may have changed, though the example has not
    "capture_repr": (),  # or each picture would come with a list of its artists
    "image_srcset": ["2x"],
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": 3600,
    "show_signature": False,
}

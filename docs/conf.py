"""The manual as a site, which needs no network: `sphinx-build -W docs site`."""

import sys
from importlib.metadata import version as installed_version
from importlib.util import find_spec
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent / "_site"))

project = "clipenvs"
release = installed_version(project)

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx.ext.viewcode",
    "generated_pages",
    "plain_markdown",
]
exclude_patterns = ["_site"]
myst_enable_extensions = ["attrs_block", "dollarmath"]
myst_heading_anchors = 4
nb_execution_mode = "off"  # the tests hold the stored outputs to the code

default_role = "literal"  # docstrings mark code as Markdown does
smartquotes = False  # and quote strings as Python does
napoleon_use_ivar = True
autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False  # Gymnasium's and SB3's are theirs to show
autodoc_typehints = "none"
autodoc_mock_imports = [
    name for name in ("jax", "stable_baselines3", "torch") if not find_spec(name)
]
if autodoc_mock_imports:  # these private modules need more of JAX or PyTorch than a mock has
    autodoc_mock_imports += ["clipenvs._chords", "clipenvs._frameworks"]

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["_site/static"]
html_css_files = ["manual.css"]
html_math_renderer = "mathml"
html_show_copyright = False
html_copy_source = False

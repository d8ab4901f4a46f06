"""The project is described in pyproject.toml. This only moves the build to a fresh folder.

setuptools never empties `build/`, so a module that has since been moved would be installed again,
and could shadow its successor.
"""

from tempfile import TemporaryDirectory

from setuptools import setup

with TemporaryDirectory() as fresh:
    setup(options={"build": {"build_base": fresh}})

"""Copies conf/ into the built package. Everything else is declared in pyproject.toml."""

from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py


class BuildWithConfigs(build_py):
    def run(self) -> None:
        super().run()
        self.copy_tree("conf", str(Path(self.build_lib, "lpn_pipeline", "conf")))


setup(cmdclass={"build_py": BuildWithConfigs})

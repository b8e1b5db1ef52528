"""Run `python reconstruct.py --help`. Installed, this is `lpn-reconstruct`."""

from lpn_pipeline.apps.commands import reconstruct

if __name__ == "__main__":
    reconstruct()

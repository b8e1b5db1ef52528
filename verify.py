"""Run `python verify.py --help`. Installed, this is `lpn-verify`."""

from lpn_pipeline.apps.commands import verify

if __name__ == "__main__":
    verify()

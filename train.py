"""Run `python train.py --help`. Installed, this is `lpn-train`."""

from lpn_pipeline.apps.commands import train

if __name__ == "__main__":
    train()

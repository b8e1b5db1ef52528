"""Deciding whether W&B goes online, without a prompt and without asking any server."""

import netrc
import os
from pathlib import Path
from typing import Literal
from urllib.parse import urlsplit

from wandb import Settings

from lpn_pipeline.errors import require

# W&B's cloud has moved, and still accepts logins stored under its former name.
_FORMER_HOSTS = {"api.forge.coreweave.com": "api.wandb.ai"}


def choose_mode(requested: str, configured: Settings) -> Literal["online", "offline", "disabled"]:
    """Resolve `wandb.mode`. `configured` is what W&B read from the environment and its files."""
    mode = configured.mode if requested == "auto" else requested
    if mode == "disabled":
        return "disabled"
    if mode in ("offline", "dryrun"):
        return "offline"
    if configured.api_key or configured.identity_token_file or _in_netrc(configured.base_url):
        return "online"
    require(
        requested == "auto",
        f"The W&B mode is online, but there is no login for {configured.base_url}. "
        "Run `wandb login`, set WANDB_API_KEY, or use the mode auto.",
    )
    return "offline"


def _in_netrc(url: str) -> bool:
    host = urlsplit(url).netloc
    named = os.environ.get("NETRC")
    for name in [named] if named else ["~/.netrc", "~/_netrc"]:
        try:
            # Not `authenticators`, which would offer a catch-all `default` password as the key.
            logins = netrc.netrc(Path(name).expanduser()).hosts
        except (OSError, netrc.NetrcParseError):
            continue
        entry = logins.get(host) or logins.get(_FORMER_HOSTS.get(host, host))
        return bool(entry and entry[2])
    return False

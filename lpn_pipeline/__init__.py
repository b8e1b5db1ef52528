"""Plug-and-play CT and MRI reconstruction that provably converges.

The names in __init__.pyi are the public interface. They load on first use, so `--help` never waits
for torch.
"""

import lazy_loader

__version__ = "0.3.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

"""Who bears how much counterparty risk, and at what cost, under each way of clearing a market.

The names are listed in `__init__.pyi`. They load on first use, so importing the package is quick.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

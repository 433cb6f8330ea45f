"""The papers' closed forms as vectorised functions, in one module for each paper."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach(
    __name__, ["clearing_cost", "linked_ccps", "systematic_risk"]
)

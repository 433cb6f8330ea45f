"""A scenario as flat arrays: netting sets, margins and funds. Nothing here is random."""

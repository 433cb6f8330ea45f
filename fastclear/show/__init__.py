"""A result, the catalogue of its columns, and its `Document` as text, notebook, page or export.

Nothing here knows a question, and printing loads neither Numba nor matplotlib.
"""

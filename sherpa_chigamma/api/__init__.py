"""The public functions that take a fit of either framework.

Each holds its documentation, finds the adapter, and hands that to `analysis`.
"""

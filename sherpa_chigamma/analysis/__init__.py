"""What a user asks of any fit: its minimum, intervals, tests, likelihood and figures.

It imports neither framework. Each analysis takes an `adapter.Adapter`, asks it for the problem,
works on that, and then has the adapter move the fit.
"""

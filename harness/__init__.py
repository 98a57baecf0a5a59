"""What the tests, the sweep and the benchmarks share: real files, made-up data, and yardsticks.

It imports none of those three, and they do not import each other.
"""

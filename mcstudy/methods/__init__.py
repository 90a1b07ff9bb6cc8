"""Methods. A public class holds its options and assembles parts, and driver.py runs the assembly:

    model -> estimator -> source of uncertainty -> rule and band

CONTRIBUTING.md has the map, and follows one bootstrap through it.
"""

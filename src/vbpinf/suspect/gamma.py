"""How far out in a gamma distribution a value lies, without importing SciPy."""


def normal_score(value: float, shape: float, rate: float) -> float:
    """In standard deviations of a normal, by Wilson and Hilferty's (1931) cube root."""
    variance = 1 / (9 * shape)
    return ((value * rate / shape) ** (1 / 3) - 1 + variance) / variance**0.5

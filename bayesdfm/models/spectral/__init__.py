"""The generalised dynamic factor model: dynamic PCA, its one-sided forms, and distributed lags."""

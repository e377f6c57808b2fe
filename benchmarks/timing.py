"""What the benchmarks share."""

import time

import numpy as np


def side_by_side(functions, rounds=7, seconds=0.3):
    """Median seconds per call of each function. They take turns, so they share any slow spell."""
    times = {name: [] for name in functions}
    for _ in range(rounds):
        for name, function in functions.items():
            start, calls = time.perf_counter(), 0
            while not calls or time.perf_counter() - start < seconds:
                function()
                calls += 1
            times[name].append((time.perf_counter() - start) / calls)
    return {name: float(np.median(values)) for name, values in times.items()}


def print_table(rows):
    """Print dicts with the same keys as a Markdown table."""
    for cells in [rows[0], ["---"] * len(rows[0]), *(row.values() for row in rows)]:
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)

"""Each job beside its baseline: `python -m benchmarks`. They read /proc, so they need Linux."""

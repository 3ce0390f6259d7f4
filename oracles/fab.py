"""Test-structure measurements from a nested process whose covariances are known."""

import numpy as np


def covariance(vth, length, correlation):
    return np.outer([vth, length], [vth, length]) * [[1, correlation], [correlation, 1]]


PROCESS = {
    "lot": covariance(12e-3, 1.5e-9, 0.5),
    "wafer": covariance(5e-3, 0.8e-9, -0.4),
    "die": covariance(8e-3, 1.0e-9, 0.3),
    "device": covariance(10e-3, 0.5e-9, 0.0),
}


def measure(seed, lots, process=PROCESS):
    """Columns of labels, `vth` and `l`. Each unit has one to five of the next level's."""
    rng, labels, values = np.random.default_rng(seed), {}, np.array([[0.45, 50e-9]])
    for level, matrix in process.items():
        counts = rng.integers(1, 6, len(values)) if labels else [lots]
        labels = {name: column.repeat(counts) for name, column in labels.items()}
        labels[level] = np.concatenate([np.arange(1, count + 1) for count in counts])
        scale = np.sqrt(np.diag(PROCESS["lot"]))
        draws = rng.multivariate_normal([0, 0], matrix / np.outer(scale, scale), sum(counts))
        values = values.repeat(counts, axis=0) + draws * scale
    return labels | {"vth": values[:, 0], "l": values[:, 1]}


def write_csv(path, columns):
    rows = (",".join(map(str, row)) for row in zip(*columns.values(), strict=True))
    path.write_text("\n".join([",".join(columns), *rows]) + "\n")
    return path

"""An inverse Poisson problem on a cube, by Hinder and Lu."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
import scipy.fft

from cluster_pdlp.generators.family import NORMALIZE_HELP, SEED_HELP, Family, Sizes, parameter
from cluster_pdlp.generators.formulation import Formulation, Sum, Variables, divide, equations
from cluster_pdlp.model.arrays import Indices, Mask, Vector
from cluster_pdlp.model.errors import InputError


class Experiment(NamedTuple):
    """The drawn nodes, which may repeat. Each is a column of three coordinates from 1 to N."""

    sources: Indices
    heat: Vector  # of each source
    sensors: Indices
    decoys: Indices


@dataclass(frozen=True)
class HeatSource(Family):
    """Locate the heat sources in a cube from a few readings of its temperature.

    Variables: the temperature u at every node, then the heat q at every interior node. Rows: the
    Poisson equation at every interior node. The last coordinate runs fastest.
    """

    grid: int = parameter(
        "Number of interior nodes along each edge of the cube (N).", positive=True
    )
    sources: int = parameter("Number of true heat sources (L).", positive=True)
    sites: int = parameter(
        "Number of possible sites of a source, the true ones included (C).", positive=True
    )
    sensors: int = parameter("Number of temperature sensors (M).", positive=True)
    sensor_error: float = parameter("Relative error that a sensor's reading may have (ε).", 0.0)
    seed: int = parameter(SEED_HELP, 1)
    normalize: bool = parameter(NORMALIZE_HELP, True)

    PRESETS: ClassVar[dict[str, dict[str, Any]]] = {
        "tiny": {"grid": 5, "sources": 2, "sites": 6, "sensors": 12},
        "small": {"grid": 50, "sources": 3, "sites": 100, "sensors": 200},
        "medium": {"grid": 150, "sources": 5, "sites": 250, "sensors": 500},
        "large": {"grid": 250, "sources": 5, "sites": 300, "sensors": 700},
        "small-hard": {"grid": 50, "sources": 3, "sites": 100, "sensors": 50, "seed": 2},
        "medium-hard": {"grid": 150, "sources": 5, "sites": 250, "sensors": 50, "seed": 2},
        "large-hard": {"grid": 250, "sources": 10, "sites": 500, "sensors": 100, "seed": 2},
    }

    @property
    def sizes(self) -> Sizes:
        interior = self.grid**3
        return Sizes(interior, (self.grid + 2) ** 3 + interior, 8 * interior)

    def _check(self) -> None:
        for name, count in [("sites", self.sites), ("sensors", self.sensors)]:
            if count <= self.sources:
                raise InputError(
                    f"{name} is {count}; expected more than sources, which is {self.sources}"
                )

    @cached_property
    def experiment(self) -> Experiment:
        """The randomly drawn sources with their heat, the sensors and the decoy sites."""
        rng = np.random.default_rng(self.seed)

        def nodes(count: int) -> Indices:
            return 1 + np.rint((self.grid - 1) * rng.random((3, count))).astype(np.int64)

        sources, heat = nodes(self.sources), self.grid**3 * rng.random(self.sources)
        return Experiment(sources, heat, nodes(self.sensors), nodes(self.sites - self.sources))

    @cached_property
    def _readings(self) -> Vector:
        """The true temperature at each sensor.

        The sine transform diagonalises the Laplacian. Taking one frequency of the first axis at a
        time needs only a plane of the grid in memory.
        """
        N, (sources, heat, sensors, _) = self.grid, self.experiment
        angles = np.pi * np.arange(1, N + 1) / (N + 1)
        eigenvalues = (2 * N * np.sin(angles / 2)) ** 2
        at_sources = np.sin(sources[..., None] * angles)  # by axis, node and frequency
        at_sensors = np.sin(sensors[..., None] * angles)
        readings = np.zeros(self.sensors)
        for k, eigenvalue in enumerate(eigenvalues):
            spectrum = np.einsum("s,si,sj->ij", heat * at_sources[0, :, k], *at_sources[1:])
            spectrum /= eigenvalue + eigenvalues[:, None] + eigenvalues
            lines = scipy.fft.dst(spectrum, type=1)[:, sensors[2] - 1] / 2
            readings += at_sensors[0, :, k] * np.einsum("si,is->s", at_sensors[1], lines)
        return readings * (2 / (N + 1)) ** 3

    def _formulate(self) -> Formulation:
        N, experiment = self.grid, self.experiment
        interior, cube = (N,) * 3, (N + 2,) * 3
        sensors, first = np.unique(np.ravel_multi_index(tuple(experiment.sensors), cube), True)
        site_nodes = np.hstack([experiment.sources, experiment.decoys])
        sites = np.ravel_multi_index(tuple(site_nodes - 1), interior)

        inside_line = np.pad(np.ones(N, bool), 1)
        inside_plane = np.outer(inside_line, inside_line).ravel()

        def temperature_bound(nodes: Indices, factor: float, unknown: float) -> Vector:
            i, jk = divide(nodes, (N + 2) ** 2)
            bound = np.where(inside_line[i] & inside_plane[jk], unknown, 0.0)
            sensed = _among(nodes, sensors)
            bound[sensed] = factor * self._readings[first[sensors.searchsorted(nodes[sensed])]]
            return bound

        u = Variables(
            (N + 2) ** 3,
            lower=lambda nodes: temperature_bound(nodes, 1 / (1 + self.sensor_error), -np.inf),
            upper=lambda nodes: temperature_bound(nodes, 1 + self.sensor_error, np.inf),
        )
        q = Variables(N**3, cost=1.0, upper=lambda p: np.where(_among(p, sites), np.inf, 0.0))

        steps = np.array([-((N + 2) ** 2), -(N + 2), -1, 0, 1, N + 2, (N + 2) ** 2])
        stencil = np.where(steps == 0, -6.0, 1.0) * N**2

        def neighbour(row: Indices, p: Indices) -> Indices:
            ij, k = divide(row, N)
            i, j = divide(ij, N)
            return ((i + 1) * (N + 2) + j + 1) * (N + 2) + k + 1 + steps[p]

        laplacian = Sum(u, neighbour, len(steps), lambda _, p: stencil[p])
        return Formulation([u, q], [equations(N**3, [laplacian, Sum(q)])], self.normalize)


def _among(nodes: Indices, chosen: Indices) -> Mask:
    # Few chosen nodes fall within a batch, and for so few "sort" merely compares with each.
    nearby = chosen[(nodes.min() <= chosen) & (chosen <= nodes.max())]
    return np.isin(nodes, nearby, kind="sort")

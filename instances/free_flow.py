"""Least costs on empty roads, for the readers that need them before there is a model."""

from collections.abc import Sequence

import numpy as np

from ..models.arrays import Floats
from ..models.network import Network


def free_flow_times(
    network: Network, origins: Sequence[str], destinations: Sequence[str]
) -> Floats:
    """Between nodes, by origin and then destination. Infinite where there is no route."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    network = network.routed
    nodes = network.nodes

    def leaving(node: str) -> int:
        """A centroid's links leave from a twin of it, so that no route passes through."""
        return nodes[node] + len(nodes) * (node in network.centroids)

    slowest_first = sorted(network.links, key=lambda link: -link.free_flow_time)
    # SciPy takes an entry of 0 for no link.
    times = {
        (leaving(link.tail), nodes[link.head]): link.free_flow_time + 1e-12
        for link in slowest_first
    }
    graph = csr_array(
        (list(times.values()), tuple(zip(*times, strict=True))), shape=(2 * len(nodes),) * 2
    )
    ends = [nodes[node] for node in destinations]
    least = np.array([dijkstra(graph, indices=leaving(node))[ends] for node in origins])
    return np.where(np.array(origins)[:, None] == np.array(destinations), 0.0, least)

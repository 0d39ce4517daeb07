import networkx as nx
import numpy as np
import pytest

from gridmend.feeders_dss.grid.graphs import edges_on_cycles, labels_of, mesh_sizes


@pytest.mark.parametrize("size", [1, 5, 12, 450])
def test_parts_cycles_and_meshes_are_those_of_networkx(size):
    rng = np.random.default_rng(size)
    for _ in range(2 if size > 100 else 25):
        near, far = rng.integers(size, size=(2, rng.integers(size + 3)))
        edges = dict(enumerate(zip(near.tolist(), far.tolist(), strict=True)))
        graph = nx.MultiGraph((a, b, k, {}) for k, (a, b) in edges.items())
        graph.add_nodes_from(range(size))
        parts = sorted(nx.connected_components(graph), key=min)
        labels = {vertex: k for k, part in enumerate(parts) for vertex in part}
        assert dict(enumerate(labels_of(near, far, size))) == labels

        graph.remove_edges_from(list(nx.bridges(graph)))
        meshes = {k: len(nx.node_connected_component(graph, a)) for a, _, k in graph.edges}
        assert set(np.flatnonzero(edges_on_cycles(near, far, size))) == set(meshes)
        assert mesh_sizes(edges) == meshes

"""Parts and cycles of a graph that is given as the two ends of each edge."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..typing import Bools, Ints

_FEW_VERTICES = 400
"""The number of vertices below which a plain loop finds components sooner than SciPy."""


def graph_of(near: Ints, far: Ints, size: int) -> sparse.csr_array:
    """The graph of these edges, made from its arrays directly in a third of the time."""
    starts = np.zeros(size + 1, np.int32)
    np.cumsum(np.bincount(near, minlength=size), out=starts[1:])
    columns = far[np.argsort(near, kind="stable")].astype(np.int32)
    return sparse.csr_array((np.ones(len(near)), columns, starts), shape=(size, size))


def labels_of(near: Ints, far: Ints, size: int) -> Ints:
    """A label for each vertex, shared by those that the edges join, in the order of their first."""
    if size >= _FEW_VERTICES:
        graph = graph_of(near, far, size)
        return np.asarray(csgraph.connected_components(graph, directed=False)[1], int)
    parent = list(range(size))
    for a, b in zip(near.tolist(), far.tolist(), strict=True):
        while a != parent[a]:
            a = parent[a]
        while b != parent[b]:
            b = parent[b]
        if a < b:
            parent[b] = a
        else:
            parent[a] = b
    count = 0
    for vertex, earlier in enumerate(parent):  # an earlier vertex holds its label by now
        if earlier == vertex:
            parent[vertex], count = count, count + 1
        else:
            parent[vertex] = parent[earlier]
    return np.array(parent, int)


def edges_on_cycles(near: Ints, far: Ints, size: int) -> Bools:
    """Whether each edge of a graph lies on a cycle.

    With the edges of a depth-first tree pointing down and all others up, the cycles are the
    strongly connected parts.
    """
    parts, part = csgraph.connected_components(graph_of(near, far, size), directed=False)
    if len(near) == size - parts:
        return np.zeros(len(near), bool)
    first = np.unique(part, return_index=True)[1]  # a chain of these makes the graph one
    whole = graph_of(np.append(near, first[:-1]), np.append(far, first[1:]), size)
    order, parent = csgraph.depth_first_order(whole, 0, directed=False)
    rank = np.argsort(order)
    upper, lower = np.where(rank[near] < rank[far], [near, far], [far, near])
    down = np.flatnonzero(parent[lower] == upper)
    down = down[np.unique(lower[down], return_index=True)[1]]  # one of parallel edges
    upper[down], lower[down] = lower[down], upper[down]
    graph = graph_of(lower, upper, size)
    graph.sum_duplicates()
    mesh = csgraph.connected_components(graph, connection="strong")[1]
    return np.asarray(mesh[near] == mesh[far])


def mesh_sizes(edges: Mapping[int, Sequence[int]]) -> dict[int, int]:
    """For each of these numbered edges that lies on a cycle, the number of vertices in its mesh."""
    numbers = np.array(sorted(edges), int)
    ends = np.array([edges[k] for k in numbers.tolist()], int).reshape(-1, 2).T
    size = int(ends.max(initial=0)) + 1
    meshed = edges_on_cycles(ends[0], ends[1], size)
    mesh = labels_of(ends[0, meshed], ends[1, meshed], size)
    sizes = np.bincount(mesh)[mesh[ends[0, meshed]]]
    return dict(zip(numbers[meshed].tolist(), sizes.tolist(), strict=True))

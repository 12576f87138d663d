"""Leaves out the links that only repeat, more loosely, what the power surface says."""

from dataclasses import replace

import numpy as np

from reservoir_model.formulation.problem import Problem

from .piece import NONE, Piece


def pruned(piece: Piece, problem: Problem) -> Piece:
    """Without head, turbine flow and spill, at each plant where nothing else asks for them."""
    needed, (lower, upper) = piece.gains != 0, problem.box
    needed[piece.rows.take(piece.owners == NONE).matrix.indices] = True
    for link in problem.links:
        needed[link.out] = True
        for _, inputs in link.edges():
            needed[inputs] = True
    for ceiling in piece.ceilings:
        needed[ceiling.height] = True
    head, flow, spill, power = map(problem.index, ("head", "turbine_flow", "spill", "power"))
    limited = np.isfinite([lower[head], upper[head], upper[spill]]).any(axis=0)
    limited |= (lower[flow] > 0) | (lower[spill] > 0)
    asked = (needed[head] | needed[flow] | needed[spill] | limited).any(axis=1, keepdims=True)
    needed[power] = needed[spill] = asked

    defining = piece.rows.take(piece.owners != NONE).matrix.tocoo()
    defined = piece.owners[piece.owners != NONE][defining.row], defining.col.astype(np.intp)
    edges = [defined, *(edge for link in piece.links for edge in link.edges())]
    out, inputs = map(np.concatenate, zip(*edges, strict=True))
    leads_on = ~np.isin(inputs, power)
    while not needed[inputs[needed[out] & leads_on]].all():
        needed[inputs[needed[out] & leads_on]] = True
    links = tuple(link for link in piece.links if needed[link.out].any())
    return replace(piece.with_rows((piece.owners == NONE) | needed[piece.owners]), links=links)

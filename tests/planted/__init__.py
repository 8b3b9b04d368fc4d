"""Seeded random models whose answers are known by construction.

A model is drawn around its answer: first the point, the active bounds and rows and their
multipliers, then the costs and right-hand sides that make these a KKT point. All of that is of
order 1. Units and shifts apply only when the Pyomo model is written, and are taken off again before
a result is judged.

A fault begins with its kind: `false` (a wrong claim), `duals`, `unsolved` (an honest failure),
`diagnosis` or `crash`.
"""

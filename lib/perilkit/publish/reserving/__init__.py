"""The reports of `triangle`, `chainladder` and `close`.

`reports` and `closing` lay them out, `review` adds the checks and back-tests, `charts` draws, and `segments` picks
and names the triangles to show. `workings` has the formulas of the Excel reports.
"""

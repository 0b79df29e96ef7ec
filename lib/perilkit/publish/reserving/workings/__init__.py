"""The sheets of formulas in the Excel reports of `chainladder` and `close`.

development     a triangle, its link ratios, its factors and its tail
projection      the ultimates and reserves of `chainladder`
patterns        the patterns of `close`, which are read at any age and may be borrowed
booking         the methods, weights and provisions of `close`
overview        which triangles get sheets, and the sheet that sums them up
"""

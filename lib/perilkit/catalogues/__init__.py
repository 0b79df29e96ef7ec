"""Catalogues of storms, and the event loss table that any damage model makes of one.

In the order that data flows:

- `intensities`: the column of gusts, hail sizes or rain, in its measure's own unit.
- `footprints`: the intensity of each storm at each place, handed out a few storms at a time.
- `rates`: how often each storm comes.
- `zones`: the groups by which a loss is split.
- `event_losses`: the event loss table, from each storm's mean and variance.

Nothing here is public. The wind, hail and vulnerability models each offer the table as `elt`.
"""

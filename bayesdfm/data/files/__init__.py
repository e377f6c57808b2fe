"""From a file's bytes to dated series.

`sources` and `download` fetch bytes, and `content` makes a `Grid` of text cells that know their
places in the file. `axis` finds the dates that run down it. Each entry of `LAYOUTS` may then claim
the grid, with its evidence; the best claim is read, and a tie is an error. `table` turns the
claim's cells into a frame.
"""

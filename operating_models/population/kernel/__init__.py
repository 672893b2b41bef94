"""One year of a population, compiled, for every replicate at once.

Replicates are cut into tiles. A value of type `Lanes` holds one number for each replicate of a
tile, so the equations read as if for one replicate and run as vector instructions. A cell is a
group and an age. `get` and `put` read and write one cell of the state, and `at` reads one of a
parameter. Lanes never mix, so a replicate's result does not depend on its neighbours.

Start reading at `advance`, in `year.py`.
"""

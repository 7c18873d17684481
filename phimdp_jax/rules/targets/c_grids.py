"""The part of a C export that finds the cell of a grid in which some readings lie."""

import string

from phimdp_jax.core.grid import Grid
from phimdp_jax.rules.targets.c_text import Reals, table

BINS = string.Template("""
/* The index of an observation. */
static inline int NAME_observation(const NAME_real *readings)
{
    $counts
    /* Field by field, the readings at which a new bin starts. */
    $edges
    int field, k, first = 0, cell = 0;
    for (field = 0; field < NAME_NUM_FIELDS; first += counts[field++]) {
        cell *= counts[field] + 1;
        for (k = 0; k < counts[field]; k++) cell += readings[field] >= edges[first + k];
    }
    return cell;
}
""")
VALUES = string.Template("""
/* The index of an observation. The last is for all that are not among these values. */
static inline int NAME_observation(const NAME_real *readings)
{
    $values
    $tolerances
    int row, field, found = $count;
    NAME_real least = INFINITY;
    for (row = 0; row < $count; row++) {
        NAME_real distance = 0;
        int is_close = 1;
        for (field = 0; field < NAME_NUM_FIELDS; field++) {
            NAME_real gap = values[row][field] - readings[field];
            if (gap < 0) gap = -gap;
            distance += gap;
            is_close &= gap <= tolerances[field];
        }
        if (distance < least) {
            least = distance;
            found = is_close ? row : $count;
        }
    }
    return found;
}
""")


def cells(grid: Grid, reals: Reals) -> str:
    if grid.values:
        return VALUES.substitute(
            count=len(grid.values),
            values=reals.table("values", grid.values),
            tolerances=reals.table("tolerances", grid.tolerances),
        )
    edges = [edge for edges in grid.edges for edge in edges] or [0]  # C has no empty arrays
    counts = table("counts", [*map(len, grid.edges)])
    return BINS.substitute(counts=counts, edges=reals.table("edges", edges))

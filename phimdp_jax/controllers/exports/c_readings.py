"""The part of a C export that turns an array of readings into its symbols."""

import string

from phimdp_jax.controllers.exports.branching import Syntax, branching
from phimdp_jax.controllers.exports.c_text import braced, label_function, literal, wrapped
from phimdp_jax.controllers.machine import Machine
from phimdp_jax.core.grid import Grid
from phimdp_jax.core.terms import FORMS, Term

FIELDS = string.Template("""\
/* `readings` holds a double for each field, in the order of the labels below. A missing one is NaN,
 * so do not compile with -ffast-math. A field of text reads as the index of its label.
 */
enum { ${name}_NUM_FIELDS = $count };

$labels""")
TESTS = string.Template("""
typedef struct {
    int node; /* the state of the machine; -1 after an action that is out of range */
    double last[$room], terms[$room]; /* for each term of a test: its reading, and its value */
} ${name}_state;

/* A product that is rounded by itself. Fused with a sum, it could round the other way. */
static inline double ${name}_times(double weight, double term)
{
    volatile double product = weight * term;
    return product;
}

static inline int ${name}_symbol(const double *terms)
{
    (void)terms;
$branches
}

/* Brings the terms up to date, and gives the symbol. The action is -1 as an episode starts. */
static inline int ${name}_perceive(${name}_state *state, int action, const double *readings)
{
    enum { VALUE, CHANGE, FIRST };
    /* A field of -1 is the action. A term that is a flag reads 1 if it equals that value.
     * If it has a fill, that stands in for a missing reading.
     */
    static const struct {
        int field, form; double rate; int is_flag, equals, has_fill; double fill;
    } terms[$room] = {
$terms
    };
    int k;
    for (k = 0; k < $count; k++) {
        double now = terms[k].field < 0 ? action : readings[terms[k].field], last, value;
        double before = action < 0 ? NAN : state->terms[k];
        if (terms[k].has_fill && isnan(now)) now = terms[k].fill;
        if (terms[k].is_flag && !isnan(now)) now = now == terms[k].equals;
        last = action < 0 ? now : state->last[k];
        if (terms[k].form == FIRST) now = last;
        value = terms[k].form == CHANGE ? now - last : now;
        if (terms[k].rate < 1 && !isfinite(value)) value = before;
        else if (terms[k].rate < 1 && !isnan(before))
            value = before + ${name}_times(terms[k].rate, value - before);
        state->last[k] = now;
        state->terms[k] = value;
    }
    return ${name}_symbol(state->terms);
}

/* The state at the start of an episode. */
static inline ${name}_state ${name}_reset(const double *readings)
{
    ${name}_state state = {0, {0}, {0}};
    state.node = ${name}_machine_reset(${name}_perceive(&state, -1, readings));
    return state;
}

/* The action to take. */
static inline int ${name}_act(${name}_state state)
{
    return ${name}_machine_act(state.node);
}

/* The action to take, among those whose flag in `mask` is not 0; -1 if there is none. */
static inline int ${name}_act_masked(${name}_state state, const unsigned char *mask)
{
    return ${name}_machine_act_masked(state.node, mask);
}

/* The state after `action` has yielded `readings` and `reward`. */
static inline ${name}_state ${name}_step(
    ${name}_state state, int action, const double *readings, double reward)
{
    int symbol = ${name}_perceive(&state, action, readings);
    state.node = ${name}_machine_step(state.node, action, symbol, reward);
    return state;
}
""")
BINS = string.Template("""
/* The index of an observation. */
static inline int ${name}_observation(const double *readings)
{
    static const int counts[${name}_NUM_FIELDS] = {
$counts
    };
    /* Field by field, the readings at which a new bin starts. */
    static const double edges[] = {
$edges
    };
    int field, k, first = 0, cell = 0;
    for (field = 0; field < ${name}_NUM_FIELDS; first += counts[field++]) {
        cell *= counts[field] + 1;
        for (k = 0; k < counts[field]; k++) cell += readings[field] >= edges[first + k];
    }
    return cell;
}
""")
VALUES = string.Template("""
/* The index of an observation. The last is for all that are not among these values. */
static inline int ${name}_observation(const double *readings)
{
    static const double values[$count][${name}_NUM_FIELDS] = {
$values
    };
    static const double tolerances[${name}_NUM_FIELDS] = {
$tolerances
    };
    int row, field, found = $count;
    double least = INFINITY;
    for (row = 0; row < $count; row++) {
        double distance = 0;
        int is_close = 1;
        for (field = 0; field < ${name}_NUM_FIELDS; field++) {
            double gap = values[row][field] - readings[field];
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


def perceiving(controller: Machine, name: str) -> str:
    assert controller.sensors is not None
    fields, grid = controller.sensors.fields, controller.sensors.grid
    labels = [label_function(name, "field", [field.name for field in fields])]
    labels += [
        label_function(name, f"field{at}", field.labels)
        for at, field in enumerate(fields)
        if field.labels
    ]
    text = FIELDS.substitute(name=name, count=len(fields), labels="\n".join(labels))
    if controller.senses is None:
        assert grid is not None
        return text + _cells(grid, name)
    rows = [*map(_row, controller.senses.terms)]
    product, comment = name + "_times({!r}, {})", lambda text: f"/* {literal(text)} */"
    return text + TESTS.substitute(
        name=name,
        count=len(rows),
        room=max(len(rows), 1),  # C has no empty arrays
        terms=wrapped(map(braced, rows or [_row(Term(0))])),
        branches=branching(
            controller, Syntax(product, "!({})", "if ({}) {{", "}", "return {};", comment)
        ),
    )


def _row(term: Term) -> tuple[float, ...]:
    field = -1 if term.source == "action" else term.source
    flag, fill = ((int(value is not None), value or 0) for value in (term.equals, term.fill))
    return (field, FORMS.index(term.form), term.rate, *flag, *fill)


def _cells(grid: Grid, name: str) -> str:
    if grid.values:
        values, tolerances = wrapped(map(braced, grid.values)), wrapped(grid.tolerances)
        return VALUES.substitute(
            name=name, count=len(grid.values), values=values, tolerances=tolerances
        )
    edges = [edge for edges in grid.edges for edge in edges] or [0]
    return BINS.substitute(name=name, counts=wrapped(map(len, grid.edges)), edges=wrapped(edges))

"""The state of a C export, and the code that takes it one step on."""

from collections.abc import Iterator

from phimdp_jax.rules import program as p
from phimdp_jax.rules.program import Kind, Program
from phimdp_jax.rules.targets.c_text import Reals, table
from phimdp_jax.rules.targets.statements import Syntax, indented

TIMES = """
/* A product that is rounded by itself. Fused with a sum, it could round the other way. */
static inline NAME_real NAME_times(NAME_real one, NAME_real other)
{
    volatile NAME_real product = one * other;
    return product;
}
"""
FLOOR = """
static inline NAME_real NAME_floor(NAME_real x)
{
    NAME_real whole = x == x ? (NAME_real)(long)x : x;
    return whole > x ? whole - 1 : whole;
}
"""
DRAW = f"""
static inline uint32_t NAME_hashed(uint32_t bits)
{{
    bits = (uint32_t)((bits ^ bits >> {p.SHIFTS[0]}) * {p.MIXERS[0]:#x}ul);
    bits = (uint32_t)((bits ^ bits >> {p.SHIFTS[1]}) * {p.MIXERS[1]:#x}ul);
    return bits ^ bits >> {p.SHIFTS[2]};
}}

/* From 0 to 1, and the same in every language. */
static inline NAME_real NAME_draw(uint32_t key, uint32_t place)
{{
    uint32_t bits = NAME_hashed((uint32_t)(key + place * {p.STRIDE:#x}ul));
    return (NAME_real)(bits >> {32 - p.DRAWN_BITS}) / {2**p.DRAWN_BITS}L;
}}
"""
HELPERS = {"NAME_times": TIMES, "NAME_floor": FLOOR, "NAME_draw": DRAW}
OPERATORS = {
    "*": "NAME_times({}, {})",
    "neg": "- {}",
    "floor": "NAME_floor({})",
    "in": lambda x, *xs: " || ".join(f"{x} == {each}" for each in xs),
    "not": "!{}",
    "missing": "{0} != {0}",  # only NaN differs from itself
    "if": "{} ? {} : {}",
    "real": "(NAME_real){}",
    "draw": lambda *places: f"NAME_draw(state.key, (uint32_t){' + '.join(places)})",
}


class Stepping:
    def __init__(self, program: Program, reals: Reals) -> None:
        self._program, self._reals = program, reals
        rules = program.rules
        self.takes_readings = bool(program.fields_read or (rules.fields and not rules.grid))
        self.observation = "const NAME_real *readings" if self.takes_readings else "int observation"
        # A state with readings has always been a struct, so that adding a memory changes no caller.
        self.is_int = program.is_plain and not self.takes_readings
        self.node = "state" if self.is_int else "state.node"
        self._syntax = Syntax(
            OPERATORS,  # type: ignore[arg-type]
            {"=": "==", "and": "&&", "or": "||"},
            reals.literal,
            lambda slot: f"{'NAME_real' if self._kind(slot) == Kind.REAL else 'int'} {slot}",
            ";",
            ("if ({}) {{", "}"),
            ("do { /* the first line that holds */", "} while (0);"),
        )

    def size(self) -> str:
        if self.is_int:
            return "one int"
        sizes = [(size, count) for _, _, size, count in self._members()]
        total, widest = sum(size * count for size, count in sizes), sizes[0][0]
        return f"at most {total + -total % widest:,} bytes"

    def definitions(self) -> str:
        if self._program.tables:
            return "typedef int NAME_state;\n"
        state = "typedef int NAME_state;"
        if not self.is_int:
            members = (
                f"{kind} {name}{f'[{count}]' * self._is_wide(name)};"
                for kind, name, _, count in self._members()
            )
            state = "\n".join(["typedef struct {", *indented(members), "} NAME_state;"])
        body = "\n".join(indented(self._advance()))
        helpers = "".join(text for name, text in HELPERS.items() if name in body)
        helpers += DRAW * (bool(self._program.draws) and DRAW not in helpers)
        action = "const NAME_real *action" if self._program.rules.outputs else "int did"
        return (
            f"{state}\n{helpers}\nstatic inline NAME_state NAME_advance(\n"
            f"    NAME_state state, int fresh, {action}, {self.observation}, NAME_real reward)\n"
            f"{{\n{body}\n}}\n"
        )

    def reset(self) -> Iterator[str]:
        program = self._program
        if program.tables:
            yield table("start", program.tables.start)
            yield from (*self._range_checks(), "return start[observation];")
            return
        zeros = ("{0}" if self._is_wide(name) else "0" for _, name, _, _ in self._members())
        yield "NAME_state state = " + ("0;" if self.is_int else f"{{{', '.join(zeros)}}};")
        yield from ["state.key = NAME_hashed(seed + 1);"] * bool(program.draws)
        yield from self._range_checks()
        yield self._call("1", "0" if program.rules.outputs else "-1", "0")

    def step(self) -> Iterator[str]:
        program = self._program
        checks = [(self.node, "STATES"), *[("action", "ACTIONS")] * bool(program.rules.actions)]
        if program.tables is None:
            yield from (*self._range_checks(*checks), self._call("0", "action", "reward"))
            return
        _, next_state, edges = program.tables
        yield table("next_state", next_state)
        if edges:
            yield "/* A reward's level is the number of these that it exceeds. */"
            yield self._reals.table("edges", edges)
            yield "int level = 0;"
            yield f"while (level < {len(edges)} && reward > edges[level]) level++;"
        yield from ["(void)reward;"] * (not edges)
        yield from self._range_checks(*checks)
        percept = f"observation * {len(edges) + 1}L + level" if edges else "observation"
        yield f"return next_state[state][action][{percept}];"

    def _call(self, fresh: str, action: str, reward: str) -> str:
        seen = "readings" if self.takes_readings else "observation"
        return f"return NAME_advance(state, {fresh}, {action}, {seen}, {reward});"

    def _range_checks(self, *checks: tuple[str, str]) -> Iterator[str]:
        refusal = "return -1;" if self.is_int else "{ state.node = -1; return state; }"
        for index, what in (
            *checks,
            *[("observation", "OBSERVATIONS")] * (not self.takes_readings),
        ):
            yield f"if ({index} < 0 || {index} >= NAME_NUM_{what}) {refusal}"

    def _advance(self) -> Iterator[str]:
        program, rules = self._program, self._program.rules
        given = ["fresh", "action" if rules.outputs else "did", "reward"]
        given.append("readings" if self.takes_readings else "observation")
        yield " ".join(f"(void){name};" for name in given)
        sources = {p.reading(at).name: f"readings[{at}]" for at in program.fields_read}
        sources |= {
            p.sent(at).name: f"fresh ? 0 : action[{at}]" for at in range(len(rules.outputs))
        }
        sources[p.SEEN.name] = (
            "NAME_observation(readings)" if self.takes_readings else "observation"
        )
        yield from self._load(sources)
        yield from self._update(is_per_action=False)
        if any(map(self._is_wide, program.state)):
            yield "for (int each = 0; each < NAME_NUM_ACTIONS; each++) {"
            yield from (*indented(self._update(is_per_action=True)), "}")
        if program.draws:
            yield f"state.key = (uint32_t)(state.key + {program.draws * p.STRIDE % 2**32:#x}ul);"
        yield "return state;"

    def _update(self, is_per_action: bool) -> Iterator[str]:
        program = self._program
        members = {
            slot: self.node if slot == p.NODE else f"state.{slot}" + "[each]" * is_per_action
            for slot in program.state
            if self._is_wide(slot) == is_per_action
        }
        yield from self._load({p.kept(slot).name: member for slot, member in members.items()})
        yield from self._syntax.assignments(program.of_kind(is_per_action))
        for slot, member in members.items():
            yield f"{member} = {self._syntax.text(program.state[slot])};"

    def _load(self, sources: dict[str, str]) -> Iterator[str]:
        for slot, source in sources.items():
            if slot in self._program.inputs:
                yield f"{self._syntax.declaration(slot)} = {source};"

    def _members(self) -> list[tuple[str, str, int, int]]:
        """Each one's type, name, bytes and length. With the widest first, none needs padding."""
        program, members = self._program, [("uint32_t", "key", 4, 1)] * bool(self._program.draws)
        whole = 2 if max(program.num_states, len(program.rankings) + 256) < 2**15 else 4
        types = {Kind.REAL: ("NAME_real", self._reals.size), Kind.FLAG: ("uint8_t", 1)}
        for slot in program.state:
            kind, size = types.get(self._kind(slot), (f"int{8 * whole}_t", whole))
            count = len(program.rules.actions) if self._is_wide(slot) else 1
            members.append((kind, slot, size, count))
        return sorted(members, key=lambda member: -member[2])

    def _kind(self, slot: str) -> Kind:
        return self._program.slots.get(slot, p.Slot(Kind.REAL)).kind

    def _is_wide(self, slot: str) -> bool:
        return slot in self._program.slots and self._program.slots[slot].is_per_action

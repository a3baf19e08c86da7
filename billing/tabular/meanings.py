"""What each row is, by its words, its section and its sheet. What matters and cannot be told is refused."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import compress

from billing.errors import InvalidInput
from billing.sentences import Count, either, say
from billing.tabular.cells import read_as
from billing.tabular.columns import CENTS, HIDDEN_ROWS, Hints, Kind
from billing.tabular.doubts import OUTCOMES, Suspect, is_beyond_doubt
from billing.tabular.errors import UnreadableFile, shown
from billing.tabular.ignorable_columns import REMARKS, is_ignorable, significant_words
from billing.tabular.passed_over import UnreadColumn, in_sheet
from billing.tabular.sections import meanings_of_sections
from billing.tabular.table import Part, Table
from billing.tabular.vocabulary import IGNORE, Vocabulary
from billing.tabular.words import folded, is_blank, yes_or_no

_EMPTY = "empty"
"""How an option names a cell with nothing in it."""


def read_meanings(
    table: Table, vocabulary: Vocabulary, hints: Hints, region: str, by_sign: Sequence[str] | None = None
) -> list[str]:
    """One meaning a row. `by_sign` is what the rows are before any word is read."""
    known = [*vocabulary.words, IGNORE, CENTS, *vocabulary.more_meanings]
    for meaning in hints.meanings.values():
        if meaning not in known:
            raise InvalidInput(
                "meaning",
                say(
                    "{name} is not one of {names}", name=shown(meaning), names=", ".join(dict.fromkeys(known))
                ),
            )
    reader = _Reader(table, vocabulary, hints, region, by_sign or [vocabulary.plain] * len(table))
    for rows, meaning, label in meanings_of_sections(table, vocabulary, hints, reader.meanings):
        for index in rows:
            reader.mark(index, meaning, label)
    for part in table.parts:
        reader.read(part)
    return reader.meanings


class _Reader:
    def __init__(
        self, table: Table, vocabulary: Vocabulary, hints: Hints, region: str, by_sign: Sequence[str]
    ) -> None:
        self._table, self._vocabulary, self._hints, self._region = table, vocabulary, hints, region
        self._by_sign, self.meanings = by_sign, list(by_sign)
        # The caller's own objects, so that it can tell them apart by identity.
        self._own = {str(meaning): meaning for meaning in vocabulary.words}

    def mark(self, index: int, meaning: str, because: str) -> None:
        if meaning != self._vocabulary.plain and self.meanings[index] != IGNORE:
            self.meanings[index] = self._own.get(meaning, meaning)
            if meaning == IGNORE:
                self._table.pass_over(index, because)

    def read(self, part: Part) -> None:
        rows = self._table.rows_of(part)
        self._mind_hidden_rows(part, rows)
        worded = {
            part.headings[name]: self._table.columns[name][rows.start : rows.stop]
            for name in self._vocabulary.columns
            if name in part.headings
        }
        flags, unread = {}, []
        for column in part.unread:
            heading = column.heading
            is_explained = any(folded(word).startswith(folded(heading)) for word in self._hints.meanings)
            if is_beyond_doubt(column, self._vocabulary) and not is_explained:
                self._table.passed_over.add(
                    say("Column {heading}{sheet}", heading=shown(heading), sheet=in_sheet(part.sheet))
                )
            elif (flag := self._as_flag(column)) or self._holds_outcomes(column):
                flags[heading] = flag
                worded[column.heading] = [_value(column, code) for code in column.codes]
                taken = sum(name.startswith("status") for name in part.headings)
                part.headings[f"status_{taken + 1}" if taken else "status"] = column.heading
            else:
                unread.append(column)
        understood = {
            heading: self._mark_by(heading, cells, rows, flags.get(heading))
            for heading, cells in worded.items()
        }
        for heading, cells in worded.items():
            self._require_known(part, heading, cells, rows, understood[heading])
        for column in unread:
            self._mark_by_single_values(column, rows)
        for column in unread:
            self._pass_over(part, column, rows, bool(worded))

    def _mind_hidden_rows(self, part: Part, rows: range) -> None:
        hidden = [index for index in rows if self._table.numbers[index] in part.hidden] if part.hidden else []
        meaning = IGNORE if self._hints.ignores(HIDDEN_ROWS) else self._hints.meaning_of(HIDDEN_ROWS)
        if hidden and not meaning and self._vocabulary.causes_charges:
            raise self._table.refusal(
                hidden[0],
                None,
                say(
                    "is hidden, as {count} row(s) are; pass them over with --ignore '{rows}', or read them "
                    "with --meaning '{rows}={meaning}'",
                    count=Count(len(hidden)),
                    rows=HIDDEN_ROWS,
                    meaning=self._vocabulary.plain,
                ),
            )
        for index in hidden:
            self.mark(index, meaning or self._vocabulary.plain, say("hidden"))

    def _given(self, heading: str, value: str) -> str | None:
        said = self._hints.meaning_of(f"{heading}:{value or _EMPTY}") or self._hints.meaning_of(value)
        return said if said in self._own or said == IGNORE else None

    def _as_flag(self, column: UnreadColumn) -> dict[str, str] | None:
        """Each value's meaning, where the heading says what "yes", or a date, means."""
        vocabulary, heading = self._vocabulary, column.heading
        given = self._given("", heading)
        is_plain = vocabulary.flags.has(" ".join(significant_words(heading)))
        if_yes = given or (vocabulary.plain if is_plain else vocabulary.meaning_of_label(heading))
        if (
            not (given or is_plain or if_yes in (vocabulary.otherwise, *vocabulary.also_flagged))
            or not if_yes
            or len(column.texts) == 2
        ):
            return None
        if_no = vocabulary.otherwise if if_yes == vocabulary.plain else vocabulary.plain
        meanings = {}
        for value in (_value(column, code) for code in set(column.codes)):
            is_yes = False if is_blank(value) else yes_or_no(value)
            is_a_day = if_yes != vocabulary.plain and (value == "?" or read_as(Kind.DAY, value))
            if is_yes is None and not (given or is_a_day):
                return None
            meanings[value] = if_no if is_yes is False else if_yes
        return meanings

    def _holds_outcomes(self, column: UnreadColumn) -> bool:
        heading, values = column.heading, [value for value in column.texts if value]
        if any(self._given(heading, value) for value in column.texts if value is not None):
            return not (REMARKS.are_in(heading) or is_ignorable(heading))
        is_status = OUTCOMES.are_in(heading) and not self._vocabulary.harmless.are_in(heading)
        return is_status and bool(values) and all(map(self._vocabulary.meaning_of, values))

    def _mark_by(
        self, heading: str, cells: Sequence[str | None], rows: range, flag: Mapping[str, str] | None
    ) -> dict[str | None, str | None]:
        vocabulary = self._vocabulary
        kinds = self._table.headings.get(vocabulary.columns[0])
        meanings = {
            cell: self._given(heading, cell or "")
            or (flag or {}).get(cell or "")
            or vocabulary.meaning_of(cell or "")
            or (IGNORE if vocabulary.hint_in(cell or "") == IGNORE and heading == kinds else None)
            for cell in set(cells)
        }
        # That it was billed outranks a status, which may be about the message.
        outranks = bool(flag) and not vocabulary.causes_charges and vocabulary.flags.has(heading)
        if outranks or set(meanings.values()) - {vocabulary.plain, None}:
            for index, cell in zip(rows, cells, strict=True):
                meaning = meanings[cell] or vocabulary.plain
                if outranks and meaning == vocabulary.plain and self.meanings[index] == vocabulary.otherwise:
                    self.meanings[index] = self._by_sign[index]
                self.mark(
                    index,
                    meaning,
                    say("{word} under {heading}", word=shown(cell), heading=shown(heading))
                    if meaning == IGNORE
                    else "",
                )
        return meanings

    def _require_known(
        self,
        part: Part,
        heading: str,
        cells: Sequence[str | None],
        rows: range,
        meanings: Mapping[str | None, str | None],
    ) -> None:
        vocabulary = self._vocabulary
        minds_empty = vocabulary.causes_charges and vocabulary.plain in meanings.values()
        unknown = {cell for cell, meaning in meanings.items() if not meaning and (cell or minds_empty)}
        for index, cell in zip(rows, cells, strict=True) if unknown else ():
            if cell in unknown and self.meanings[index] == vocabulary.plain:
                option = shown(f"{heading}:{cell or _EMPTY}={vocabulary.choices}", 200)
                problem = say(
                    "{word} is not known to mean {meanings}; say which with --meaning {option}, or pass the "
                    "column over with --ignore {heading}",
                    word=shown(cell) if cell else say("an empty cell"),
                    meanings=either(name for name in self._own if name != IGNORE),
                    option=option,
                    heading=shown(heading, 200),
                )
                raise part.refusal(self._table.numbers[index], heading, problem)

    def _mark_by_single_values(self, column: UnreadColumn, rows: range) -> None:
        """Those that the user has explained, and a word such as Payout beside money that goes out."""
        vocabulary = self._vocabulary
        others = {
            code for code, text in enumerate(column.texts) if text and vocabulary.meaning_of(text) == IGNORE
        }
        for index, code in zip(rows, column.codes, strict=True) if others else ():
            if code in others and self._by_sign[index] != vocabulary.plain:
                self.mark(
                    index,
                    IGNORE,
                    say(
                        "{word} under {heading}",
                        word=shown(column.texts[code]),
                        heading=shown(column.heading),
                    ),
                )
        given = [value and self._given(column.heading, value) for value in column.texts]
        for index, code in zip(rows, column.codes, strict=True) if any(given) else ():
            if meaning := given[code]:
                self.mark(
                    index,
                    meaning,
                    say(
                        "{word} under {heading}",
                        word=shown(column.texts[code]),
                        heading=shown(column.heading),
                    ),
                )

    def _pass_over(self, part: Part, column: UnreadColumn, rows: range, outcome_is_read: bool) -> None:
        heading, values, vocabulary = column.heading, column.texts, self._vocabulary
        is_plain = list(map(vocabulary.plain.__eq__, self.meanings[rows.start : rows.stop]))
        counts: Counter[str | None] = Counter()
        for code, count in Counter(compress(column.codes, is_plain)).items():
            if not self._given(heading, values[code] or "?"):
                counts[values[code]] += count

        def plain_rows() -> Iterator[tuple[int, str]]:
            placed = compress(zip(rows, column.codes, strict=True), is_plain)
            return ((index, value) for index, code in placed if (value := values[code]) is not None)

        is_chosen = bool(self._hints.columns.get("amount"))
        suspect = Suspect(
            self._table,
            part,
            column,
            counts,
            plain_rows,
            vocabulary,
            self._region,
            is_chosen,
            outcome_is_read,
        )
        if doubt := suspect.doubt():
            example = next(filter(vocabulary.hint_in, suspect.values), suspect.values[0])
            examples = ", ".join(map(shown, list(dict.fromkeys([example, *suspect.values]))[:3]))
            meaning = shown(f"{heading}:{example}={vocabulary.choices}", 200)
            explain = (
                ""
                if any(map(str.isdigit, example[1:]))
                else say("say what a value means with --meaning {meaning}, ", meaning=meaning)
            )
            raise UnreadableFile(
                say(
                    "column {heading}{sheet} is not read, but holds {doubt} ({examples}) that could change "
                    "who is charged or how much; read it with --column {option}, {explain}or pass it over "
                    "with --ignore {whole}",
                    heading=shown(heading),
                    sheet=in_sheet(part.sheet),
                    doubt=say(doubt),
                    examples=examples,
                    option=shown(f"NAME={heading}", 200),
                    explain=explain,
                    whole=shown(heading, 200),
                )
            )
        if len(values) > 2 or not heading.startswith("column "):
            self._table.passed_over.add(
                say("Column {heading}{sheet}", heading=shown(heading), sheet=in_sheet(part.sheet))
            )


def _value(column: UnreadColumn, code: int) -> str:
    value = column.texts[code]
    return "?" if value is None else value

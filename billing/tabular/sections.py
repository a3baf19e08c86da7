"""What a sheet's name or a section's title says about the rows under it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from billing.sentences import say
from billing.tabular.columns import CENTS, Hints
from billing.tabular.errors import UnreadableFile, shown
from billing.tabular.ignorable_columns import SUMMARIES, significant_words
from billing.tabular.table import Part, Table
from billing.tabular.units import THOUSANDS, says_minor_units
from billing.tabular.vocabulary import IGNORE, Vocabulary
from billing.tabular.words import words_of


@dataclass(frozen=True)
class _Section:
    kind: str
    label: str
    part: Part
    rows: range
    is_heading: bool = True
    """Not a line that only stands above the one that is."""

    def __str__(self) -> str:
        if self.kind == "sheet":
            return say("the sheet {name}", name=shown(self.label))
        return say("the section {name}", name=shown(self.label))


def meanings_of_sections(
    table: Table, vocabulary: Vocabulary, hints: Hints, by_sign: Sequence[str]
) -> list[tuple[range, str, str]]:
    """The rows, their meaning and the reason, for each sheet and section."""
    for name, looks_alike in table.unread_sheets:
        is_telling = (vocabulary.hint_in(name) or vocabulary.meaning_of_label(name)) not in (
            None,
            IGNORE,
            vocabulary.plain,
        )
        if is_telling or (
            looks_alike and not SUMMARIES.are_in(name) and not vocabulary.harmless.are_in(name)
        ):
            raise UnreadableFile(
                say(
                    "the sheet {name} lacks some of the headings, but could change who is charged or how "
                    "much; give it the same headings, or pass it over with --ignore {name}",
                    name=shown(name),
                )
            )
    sheets = [_Section("sheet", part.sheet, part, table.rows_of(part)) for part in table.parts if part.sheet]
    found = []
    for group in (sheets, *(list(_titled(table, part)) for part in table.parts)):
        sections = [section for section in group if section.rows]
        for section in group:
            _mind_units(section, hints)
        for section in sections:
            meaning = hints.meaning_of(section.label) or _meaning(section, sections, vocabulary, by_sign)
            if meaning is None:
                others = [
                    shown(other.label) for other in sections if other is not section and other.is_heading
                ]
                beside = others and say(", beside {others}", others=", ".join(others[:10]))
                raise UnreadableFile(
                    say(
                        "{section}{beside} could change who is charged or how much; say what its rows are "
                        "with --meaning {option}",
                        section=str(section),
                        beside=beside or "",
                        option=shown(f"{section.label}={vocabulary.choices}", 300),
                    )
                )
            if meaning != vocabulary.plain and meaning in (*vocabulary.words, IGNORE):
                found.append((section.rows, meaning, str(section)))
    return found


def _titled(table: Table, part: Part) -> Iterator[_Section]:
    """A comment or a rule begins no section."""
    titles = [(start, title) for start, title in part.titles if words_of(title)]
    end, rows = table.rows_of(part).stop, range(0)
    sections = []
    for start, title in reversed(titles):
        is_nearest = start < end
        rows, end = range(start, end) if is_nearest else rows, start
        sections.append(_Section("section", title, part, rows, is_nearest and not title.startswith("#")))
    return reversed(sections)


def _meaning(
    section: _Section, siblings: Sequence[_Section], vocabulary: Vocabulary, by_sign: Sequence[str]
) -> str | None:
    plain, words = vocabulary.plain, significant_words(section.label)
    meaning, rows = vocabulary.meaning_of_label(section.label), section.rows
    if meaning == IGNORE and any(
        other.rows.start == 0 and vocabulary.meaning_of_label(other.label) == IGNORE for other in siblings
    ):
        return plain  # a whole statement may be headed Payout
    if meaning and (section.is_heading or meaning == plain):
        return meaning
    if not words or plain not in by_sign[rows.start : rows.stop]:
        return plain
    hint = meaning or vocabulary.hint_in(section.label)
    if vocabulary.columns[0] in section.part.headings and (len(siblings) == 1 or not hint):
        return plain  # the rows say it themselves
    if hint not in (None, IGNORE):
        names_both = not vocabulary.causes_charges and plain in map(vocabulary.meaning_of, words)
        return (
            plain if hint in by_sign[rows.start : rows.stop] or (names_both and len(siblings) == 1) else None
        )
    # An unknown name matters only where it sets some rows apart from others.
    others = [other for other in siblings if other.is_heading and significant_words(other.label) != words]
    if section.kind == "section":
        others = [
            other for other in others if significant_words(other.label)
        ]  # a page's number sets nothing apart
    is_first = rows.start == (section.part.start if section.kind == "section" else 0)
    are_known = all(vocabulary.meaning_of_label(other.label) not in (None, plain) for other in others)
    is_continued = any(
        other.rows.start < rows.start and significant_words(other.label) == words for other in siblings
    )
    if are_known and (is_first or is_continued):
        return plain
    return None if section.is_heading else plain


def _mind_units(section: _Section, hints: Hints) -> None:
    heading = section.part.headings.get("amount")
    is_settled = not heading or says_minor_units(heading) or hints.meaning_of(heading) == CENTS
    names_a_unit = says_minor_units(section.label) or (
        THOUSANDS.are_in(section.label)
        and not {"belop", "amounts", "tall"}.isdisjoint(words_of(section.label))
    )
    if names_a_unit and not is_settled and not hints.meaning_of(section.label):
        raise UnreadableFile(
            say(
                "{section} names a unit; read the amounts as øre with --meaning {option}, or give them in"
                " kroner or euros and remove it",
                section=str(section),
                option=shown(f"{heading}={CENTS}", 200),
            )
        )

"""Settle which column of a file is which. One that may matter is read or refused, never passed over."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import date, time, timedelta
from itertools import islice

from jaxfab.common.errors import InputError, warn
from jaxfab.common.names import Names, fold, is_typo, listed, plain_words, quoted, trim
from jaxfab.files import dates, numbers
from jaxfab.files.cells import SAYS_DATE, Spelling
from jaxfab.files.grid import Cell, Row, Unreadable, cell_at
from jaxfab.files.numbers import UNITS, parse_duration, parse_period
from jaxfab.files.titles import (
    CHOSEN,
    COUNTS,
    MEANINGS,
    OTHER_DATES,
    OWN,
    PLANNED_START,
    TELLTALES,
    UNSUPPORTED,
    USUAL,
    Match,
    header_key,
    match_title,
    named_column,
    same_title,
)
from jaxfab.files.versions import pass_over_newer
from jaxfab.model import columns, limits
from jaxfab.model.columns import Column, Table
from jaxfab.model.people import alternatives
from jaxfab.model.validation import joined

_UNIT = "minutes|hours|seconds|min|h"
_OWN_WORK = re.compile(rf"(?P<first>{_UNIT})[ _-](?P<after>.+)|(?P<before>.+?)[ _-]\(?(?P<last>{_UNIT})\)?")
_MOST_PASSED_ON = 50
_SAMPLE = 20  # filled cells by which a column's contents are judged


class Headers:
    """Making one raises InputError unless every column that matters has its place."""

    def __init__(
        self,
        source: str,
        header: Row,
        body: Sequence[Row],
        table: Table,
        spelling: Spelling,
        known: Mapping[str, Names],
    ) -> None:
        """`known` are the names from other tables, by `Column.refers`, by which some columns are told."""
        self._known = known
        self.places: dict[Column, int] = {}  # each column has the header under which messages name it
        self.passed_on: dict[str, int] = {}  # a book's other columns, by title
        self._source, self._titles, self._body, self._table = source, header[1], body, table
        self._version = spelling.format
        self._lenient = spelling.stored and spelling.format == 1  # what opened once must still open
        self._is_older = spelling.stored and (spelling.format or 3) < 3  # likewise
        self._causes: list[str] = []
        self._unknown: list[int] = []
        self._understood: list[str] = []
        self._warnings: list[str] = []
        declined = (named_column(key, table) for key, title in table.chosen if not title)
        self._declined = {column.header for column in declined if column}
        for candidates in self._candidates(known.get("operation", Names(()))).values():
            self._choose(candidates)
        self._find_chosen()
        self._require()
        self._judge_unknown()
        if self._causes:
            raise InputError(joined([f"{source}, row {header[0]}{cause}" for cause in self._causes]))
        if self._understood:
            warn(f"{source}: read {', '.join(self._understood)}")
        for message in self._warnings[:20]:
            warn(f"{source}: {message}")

    def _candidates(self, operations: Names) -> dict[str, list[tuple[int, int, Column]]]:
        """For each of the table's columns, the rank, place and reading of the titles that name it."""
        ignored = set(map(header_key, self._table.ignored))
        found = defaultdict(list)
        for place, title in enumerate(self._titles):
            if len(self._causes) > limits.FAULTS_SHOWN:
                break
            if title == "" or header_key(title) in ignored:
                continue
            match = self._match(place)
            chosen = match and match.rank == CHOSEN
            if isinstance(title, Unreadable):
                self._causes.append(f", column {place + 1}: {title.cause}")
            elif not chosen and (own := self._own_work(place, operations)):
                found[own.header].append((OWN, place, own))
            elif match is None or not (match.column.unit or self._holds_times(place)):
                self._unknown.append(place)
            elif self._version and match.column.since > self._version:
                pass_over_newer(f"{self._source}, column {title}", self._version, match.column.since)
            elif match.column.header not in self._declined:
                found[match.column.header].append((match.rank, place, match.column))
        return found

    def _match(self, place: int) -> Match | None:
        """A title that format 3 has taken over may still mean what it did, as Setup may a time."""
        title, table = self._titles[place], self._table
        match = match_title(title, table)
        if not match or match.column.since < 3 or match.rank == CHOSEN:
            return match
        older = match_title(title, table._replace(columns=tuple(c for c in table.columns if c.since < 3)))
        texts = [str(cell) for cell in self._sample(place)]
        if not older or not texts or (self._version or 3) < 3:
            return older if older and (older.column.unit or self._holds_times(place)) else match
        if match.column.field == "lag_days":
            return match if self._version or self._are_working_days(title, texts) else older
        if self._version and older.column.header in self._titles:  # as we write it: a setup may be named 2h
            return match
        bare = [_is_number(text) for text in texts]
        if not all(number or _is_duration(text) for text, number in zip(texts, bare, strict=True)):
            return match
        if self._version and all(bare):
            self._warnings.append(
                f"the numbers in column {quoted(title)} are read as names; "
                f"if they are times, call it {older.column.header}"
            )
            return match
        return older

    def _are_working_days(self, title: Cell, texts: Sequence[str]) -> bool:
        """Before format 3, such a column held days by the clock."""
        if whole := all(text.removesuffix(".0").isdecimal() for text in texts):
            self._warnings.append(
                f"the column {quoted(title)} counts the machine's open days; "
                "set format = 3 if it should, or give days by the clock as lag_hours"
            )
        return whole

    def _own_work(self, place: int, operations: Names) -> Column | None:
        title = self._titles[place]
        word, colon, typed = str(title).partition(":")
        if self._table.name != columns.ORDERS.name:
            return None
        if not colon and (loose := _OWN_WORK.fullmatch(fold(str(title)))):
            word, typed = loose["first"] or loose["last"], loose["after"] or loose["before"]
        if fold(word) not in UNITS:
            return None
        operation = operations.resolve(trim(typed))
        if operation in operations:
            if not colon:
                self._understood.append(f"{quoted(title)} as the lots' own work at {operation}")
            return columns.OWN_WORK._replace(header=columns.OWN_MINUTES + operation, unit=UNITS[fold(word)])
        if colon and self._sample(place):
            self._causes.append(f", column {quoted(title)}: unknown operation{operations.hint(operation)}")
        return None

    def _holds_times(self, place: int) -> bool:
        """A title such as Setup may head names as well."""
        texts = [str(cell) for cell in self._sample(place)]
        return any(text[0] in "0123456789.," or parse_period(text) is not None for text in texts)

    def _choose(self, candidates: list[tuple[int, int, Column]]) -> None:
        best, _, column = min(candidates)
        if sum(rank == OWN for rank, _, _ in candidates) > 1 and best == OWN:
            self._causes.append(f", column {column.header}: the header has this column twice")
        if best > CHOSEN and len(candidates) > 1:
            candidates = [found for found in candidates if self._sample(found[1])] or [min(candidates)]
            best = min(candidates)[0]
        # Beside `lot`, a column `order` is something else. Beside `due`, a column `deadline` may not be.
        certain = best == CHOSEN or (best == OWN and (column.kind == "name" or self._version == 1))
        rivals = [found for found in candidates if found[0] <= (best if certain else max(best, USUAL))]
        self._unknown += [found[1] for found in candidates if found not in rivals]
        places = [place for _, place, _ in rivals]
        if len(rivals) > 1 and any(rank != OWN for rank, _, _ in rivals) and not self._take_turns(rivals):
            titles = " and ".join(quoted(self._titles[place]) for place in places[:5])
            advice = self._advice(column.header, self._titles[places[0]])
            self._causes.append(
                f": {titles} could each be the column {column.header}; say which, with {advice}"
            )
        for rank, place, reading in rivals:
            self._take(rank, place, reading)

    def _take_turns(self, rivals: Sequence[tuple[int, int, Column]]) -> bool:
        """Whether these give one time in different units, and no row fills two of them."""
        return len({(column.unit, column.rate) for _, _, column in rivals}) == len(rivals) and all(
            sum(cell_at(row, place) != "" for _, place, _ in rivals) < 2 for _, row in self._body
        )

    def _take(self, rank: int, place: int, column: Column) -> None:
        title = str(self._titles[place])
        if not column.unit and any(map(_is_number, self._sample(place))):
            hours = column.header.replace("minutes", "hours") if "minutes" in column.header else "every_hours"
            cause = f"does not say its unit; name it {column.header} if it holds minutes, or {hours} if hours"
            if self._lenient and not column.required and any(other.timed for other in self.places):
                self._warnings.append(f"column {quoted(title)} is ignored, since it {cause}")
                return
            self._causes.append(f", column {quoted(title)}: {cause}")
        if rank >= USUAL:
            converted = " (converted)" if column.unit not in (0, 1) or column.rate else ""
            self._understood.append(f"{quoted(title)} as {column.header}{converted}")
        self.places[column if rank == OWN else column._replace(header=title, renamed=column.field)] = place

    def _absent(self) -> list[Column]:
        given = {column.field for column in self.places}
        given |= {"minutes"} if "end" in given else set()
        return [column for column in self._table.columns if column.field not in given]

    def _find_chosen(self) -> None:
        """The settings serve many files, so a title there need not be in this one."""
        absent = {column.field for column in self._absent()}
        for key, title in self._table.chosen:
            column = named_column(key, self._table)
            if not title or not column or any(same_title(own, title) for own in self._titles):
                continue
            cause = f"has no column {quoted(title)} to read as {key}{Names(self._titles).hint(title)}"
            if key in self._table.insisted:
                self._causes.append(f": the header {cause}")
            elif column.field in absent and self._table.name == columns.ORDERS.name:
                self._warnings.append(cause)

    def _require(self) -> None:
        for column in (column for column in self._absent() if column.required):
            unknown = (self._titles[place] for place in self._unknown)
            near = next((t for t in unknown if is_typo(header_key(t), header_key(column.header))), None)
            has = listed([quoted(title) for title in self._titles if title != ""], 10)
            hint = (
                f"is {quoted(near)} meant to be it?"
                if near
                else f"the header has {has}. Say which it is with {self._advice(column.header, 'TITLE')}"
            )
            self._causes.append(f": the column {column.header} is missing; {hint}")

    def _judge_unknown(self) -> None:
        absent = [
            column
            for column in self._absent()
            if not column.required and column.since <= (self._version or limits.FORMAT)
        ]
        plain = []
        for place in sorted(self._unknown)[:1000]:
            title, sample = self._titles[place], self._sample(place)
            if sample and (advice := self._unsupported(title)):
                cause = f"the column {quoted(title)} cannot be followed: {advice}"
                if self._is_older:
                    self._warnings.append(cause)
                else:
                    self._causes.append(f": {cause}. If it does not matter, delete the column")
                continue
            like = [column.header for column in absent if self._resembles(title, sample, column)]
            if not self._declined.isdisjoint(like):
                continue
            if like and sample and not (self._lenient and self._has_times()):
                others = "".join(MEANINGS.get(header, "") for header in like)
                self._causes.append(
                    f": the column {quoted(title)} is not understood, but may be {' or '.join(like)}"
                    f"{others}. If it is, say so with {self._advice(like[0], title)}; "
                    "if not, give an empty title there"
                )
            elif like:
                self._warnings.append(f"unknown column {quoted(title)} is ignored; did you mean {like[0]!r}?")
            elif self._is_planned_start(title, sample, absent):
                self._warnings.append(
                    f"the column {quoted(title)} is ignored, so lots may begin before it; "
                    f"if they may not, say so with {self._advice('release', title)}"
                )
            else:
                plain.append(quoted(title))
        if self._table.name == columns.ORDERS.name:
            filled = (place for place in sorted(self._unknown) if self._sample(place))
            self.passed_on = {str(self._titles[place]): place for place in islice(filled, _MOST_PASSED_ON)}
        if plain:
            several, shown = len(plain) > 1, " in planning, and shown beside each lot" * bool(self.passed_on)
            self._warnings.append(
                f"unknown column{'s' * several} {listed(plain, 20)} "
                f"{'are' if several else 'is'} ignored{shown}"
            )

    def _unsupported(self, title: Cell) -> str | None:
        words = plain_words(str(title).replace("%", " percent "))
        own = UNSUPPORTED.get(self._table.name, {})
        return next((advice for pattern, advice in own.items() if re.search(pattern, words)), None)

    def refuse_hidden_keys(self, body: Sequence[Row]) -> None:
        """Where two rows clash, an ignored column in which they differ was meant to tell them apart."""
        keys = [place for column, place in self.places.items() if column.field in self._table.keys]
        others = set(self.places.values()) - set(keys)
        first: dict[tuple[str, ...], Row] = {}
        for number, row in body if self._table.keys and self._unknown else ():
            earlier, before = first.setdefault(tuple(fold(str(cell_at(row, p))) for p in keys), (number, row))
            if earlier == number or all(cell_at(row, p) == cell_at(before, p) for p in others):
                continue
            if apart := [p for p in sorted(self._unknown) if cell_at(row, p) != cell_at(before, p)]:
                message = (
                    f"{self._source}, rows {earlier} and {number}: only the column "
                    f"{quoted(self._titles[apart[0]])} tells them apart, and it is not understood. Keep one, "
                    f"or tell them apart by {' or '.join(self._table.keys[:3])}"
                )
                if not self._is_older:
                    raise InputError(message)
                warn(message)
                return

    def _has_times(self) -> bool:
        """Routes without any are of no use, however long they have been read."""
        return self._table.name != columns.ROUTES.name or any(column.timed for column in self.places)

    def _resembles(self, title: Cell, sample: Sequence[Cell], column: Column) -> bool:
        words = plain_words(str(title))
        says_time = SAYS_DATE.search(words) or re.search(TELLTALES["routes"]["minutes_per_unit"], words)
        if column.timed and re.search(COUNTS, words) and not says_time:
            return False
        if column.field == "size" and not any(self._known.get("oven", ())):
            return False
        if column.field == "done" and (SAYS_DATE.search(words) or not all(map(_is_number, sample))):
            return False
        if column.field == "due" and sample and (SAYS_DATE.search(words) or all(map(_is_date, sample))):
            return not re.search(f"{PLANNED_START}|{OTHER_DATES}", words)
        if column.field == "needs" and (resources := self._known.get("resource")):
            parts = (trim(part) for cell in sample for part in columns.SEPARATORS.split(str(cell)))
            needs = (need for part in parts for need in alternatives(part, resources))
            if any(resources.resolve(need.resource) in resources for need in needs):
                return True
        telltale = TELLTALES.get(self._table.name, {}).get(column.header)
        if not (
            is_typo(header_key(title), header_key(column.header)) or (telltale and re.search(telltale, words))
        ):
            return False
        in_words = column.kind in ("name", "names", "flag") or column.field in ("every", "step") or not sample
        return in_words or any(re.search(r"\d", str(cell)) for cell in sample)

    def _is_planned_start(self, title: Cell, sample: Sequence[Cell], absent: Sequence[Column]) -> bool:
        open_question = (
            any(column.field == "release" for column in absent) and "release" not in self._declined
        )
        return open_question and bool(sample and re.search(PLANNED_START, plain_words(str(title))))

    def _sample(self, place: int) -> list[Cell]:
        cells = (cell_at(row, place) for _, row in self._body)
        return list(islice((cell for cell in cells if cell != ""), _SAMPLE))

    def _advice(self, header: str, title: Cell) -> str:
        setting = f'{header} = "{title}" under [columns] in the settings'
        return (
            f'--column {header}="{title}" (or {setting})'
            if self._table.name == columns.ORDERS.name
            else setting
        )


def _is_number(cell: Cell) -> bool:
    return not isinstance(cell, date | time | timedelta) and any(numbers.readings(str(cell)).values())


def _is_duration(text: str) -> bool:
    try:
        return parse_duration(text, None) is not None
    except ValueError:  # it is one, whose decimal mark is in doubt
        return True


def _is_date(cell: Cell) -> bool:
    return isinstance(cell, date) or bool(dates.readings(str(cell)))

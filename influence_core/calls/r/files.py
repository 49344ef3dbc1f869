"""The line that reads the data. Each of its arguments is honoured or refused by name."""

import re
from typing import Any

import numpy as np

from influence_core.calls.r.readers import USUAL, WITHOUT_EFFECT, Reader, reader_of
from influence_core.calls.r.reading import Reading
from influence_core.calls.r.trees import text_of, word_of
from influence_core.design.values import Factor, column_factor, column_value, listing
from influence_core.errors import DataError
from influence_core.formula.syntax import Call, Constant, Name, Node, Prefix, quote
from influence_core.tables import describe
from influence_core.tables.description import column_info
from influence_core.tables.missing import code_numbers

_CLASSES = {
    **dict.fromkeys(("factor", "character", "text"), "category"),
    **dict.fromkeys(("numeric", "integer", "double", "number"), "number"),
    **dict.fromkeys(("Date", "date"), "date"),
    **dict.fromkeys(("NA", "guess", "NULL", "skip"), ""),
}


class File:
    """Applies the reading line to the source. `root` is that line, or the data's name."""

    def __init__(self, reading: Reading, root: Node | None) -> None:
        self.reading, self.source, self.root = reading, reading.source, root
        self.code = re.sub(r"#.*", "", reading.script.code)
        self.format = describe(self.source.data).format.partition(" ")[0]
        self.most_rows: Node | None = None
        self.classes: dict[str, str] = {}  # R's, by column

    def read(self) -> None:
        reader = reader_of(self.root.function) if isinstance(self.root, Call) else None
        if reader is None or not isinstance(self.root, Call):
            if not describe(self.source.data).saved:
                self._choose_object()
                self._take_values(Reader(("R",), "", codes=True), ())
            return
        self.arguments = arguments = self.reading.of(self.root, reader.parameters)
        if self.root.function == "read.spss" and "to.data.frame" not in arguments.left:
            reason = (
                "Without to.data.frame = TRUE, read.spss keeps missing codes as values. Add it."
            )
            raise arguments.error(reason, self.root)
        arguments.drop(WITHOUT_EFFECT)
        for name, values in USUAL.items():
            if name in arguments.left and str(arguments.resolved(arguments.left[name])) in values:
                arguments.drop(name)
        if reader.formats:
            self._sheet(reader)
            self._layout(reader)
            missing = self._missing(reader)
            self._types()
            self.most_rows = self._one_of("nrows n_max")[1]
            if not (
                arguments.flag("use.value.labels", True) and arguments.flag("convert.factors", True)
            ):
                reader = reader._replace(codes=True)
            self._take_values(reader, missing)
        remedy = 'Remove it, or save the fitted model with saveRDS(m, "m.rds") and open that file.'
        arguments.refuse_rest(dict.fromkeys(arguments.left, remedy))

    def _one_of(self, names: str) -> tuple[str, Node | None]:
        """The first of these arguments that is given. Packages have their own words for it."""
        name = next((name for name in names.split() if name in self.arguments.left), "")
        return name, self.arguments.take(name)

    def _change(self, name: str, node: Node, changes: dict[str, Any]) -> None:
        try:
            self.source.read_with(changes)
        except DataError as error:
            raise self.reading.error(f"{name} cannot be honoured. {error}", node) from None

    def _count(self, name: str, node: Node) -> int:
        if not str(node).isdecimal():
            raise self.arguments.refusal(name, node, "Write a whole number.")
        return int(str(node))

    def _texts(self, name: str, node: Node) -> list[str]:
        is_list = isinstance(node, Call) and node.function in ("c", "character")
        items = node.children if is_list else (node,)
        for item in items:
            number = item.operand if isinstance(item, Prefix) and item.operator == "-" else item
            if not isinstance(number, Constant) and str(item) != "NA":
                raise self.arguments.refusal(name, node, 'Write its values out, as in c("a", "b").')
        return [str(item) if (text := text_of(item)) is None else text for item in items]

    def _choose_object(self) -> None:
        """A workspace may hold several tables, and the call names one."""
        found, node = describe(self.source.data), self.root
        if self.format != "R" or not found.sheets or not isinstance(node, Name):
            return
        name = f"{node.table}${node.name}" if node.table else node.name
        if name in found.sheets and len(found.sheets) > 1:
            self._change(f"data = {node}", node, {"sheet": name})
        elif self.reading.script.loads and len(found.sheets) > 1:
            reason = f"The file has no table {node}. Name {listing(found.sheets, 9, 'or')}."
            raise self.reading.error(reason, node)

    def _sheet(self, reader: Reader) -> None:
        found = describe(self.source.data)
        name, node = self._one_of("sheet sheetIndex sheetName which")
        if node is None and not (self.format == "workbook" and self.format in reader.formats):
            return
        if node is not None and self.format != "workbook":
            remedy = "The data did not come from a workbook. Open that, or remove the argument."
            raise self.arguments.refusal(name, node, remedy)
        sheet, order = node and text_of(node), found.sheet_order or found.sheets
        if not sheet:
            place = 1 if node is None else self._count(name, node)
            if node is not None and not 1 <= place <= len(order):
                raise self.arguments.refusal(name, node, f"Name {listing(order, 9, 'or')}.")
            sheet = order[place - 1]
        if len(found.sheets) > 1 or sheet != found.detected["sheet"]:
            self._set("sheet", sheet, name or "The first sheet", node or self.arguments.call)
            self.source.notes.append(f"As in the script, the sheet '{sheet}' is read.")

    def _set(self, option: str, value: Any, name: str, node: Node) -> None:
        """Unless the file is read so already."""
        if describe(self.source.data).detected.get(option, value) != value:
            self._change(name, node, {option: value})

    def _layout(self, reader: Reader) -> None:
        """A table that is not a text file any more has been split into cells already."""
        for option, words in (("separator", "sep delim"), ("decimal", "dec")):
            name, node = self._one_of(words)
            if node is not None and (mark := "".join(self._texts(name, node))) != "auto":
                self._set(option, mark or " ", name, node)
        if reader.decimal and "dec" not in self.arguments.call.keywords:
            self._set("decimal", reader.decimal, self.arguments.function, self.arguments.call)
        name, header = self._one_of("header col_names colNames")
        headed = header is None or str(header) in ("TRUE", "T", '"auto"')
        if headed or str(header) in ("FALSE", "F"):
            name, names = self._one_of("col.names")
        else:
            names = header
        word, skip = self._one_of("skip startRow")
        skipped = 0 if skip is None else max(self._count(word, skip) - (word == "startRow"), 0)
        line = describe(self.source.data).detected.get("header_row")
        if skip is not None and skipped and (line is None or not headed):
            remedy = "It is read only for a text file or a workbook with a header. Remove it."
            raise self.arguments.refusal(word, skip, remedy)
        if header is not None and line is None and not headed:
            remedy = "The data did not come from a text file or a workbook. Remove it."
            raise self.arguments.refusal("header", header, remedy)
        if (node := skip if skipped else header) is not None and (skipped or not (headed and line)):
            self._set("header_row", (skipped + 1) * headed, word or "header", node)
        if (
            names is not None
            and (given := self._texts(name, names)) != [*self.source.data][: len(given)]
        ):
            self._change(name, names, {"names": given})
        name, node = self._one_of("row.names")
        if node is not None and (str(node) != "1" or self._uses_all()):
            raise self.arguments.refusal(name, node, "Remove it, and name each predictor.")

    def _missing(self, reader: Reader) -> tuple[str, ...]:
        """Declares the codes where they occur, and returns all texts that mean missing."""
        name, node = self._one_of("na.strings na")
        if node is None:
            return reader.missing
        texts, data = self._texts(name, node), self.source.data
        found: dict[str, list[str]] = {}
        for column in (c for c in data.columns if c not in self.source.reading.derive):
            values = data[column]
            if values.dtype.kind in "iuf":
                codes = [t for t in texts if np.isin(code_numbers({t}), values).any()]
            else:
                codes = [t for t in texts if t in column_factor(data, column).levels]
            found |= {column: codes} if codes else {}
        if self.format == "text" and found:
            found = self._as_spelled(found, name, node)
        declared = self.source.reading.missing_codes
        self._change(
            name, node, {"missing_codes": {c: [*declared.get(c, ()), *t] for c, t in found.items()}}
        )
        if found:
            codes = list(dict.fromkeys(code for own in found.values() for code in own))
            self.source.notes.append(
                f"In {listing(found)}, {listing(codes, 8, 'or')} means missing."
            )
        return (*texts, *[""] * (self.format == "workbook"))

    def _as_spelled(
        self, found: dict[str, list[str]], name: str, node: Node
    ) -> dict[str, list[str]]:
        """R compares text, so that "0" leaves 0.0 a number. A missing code of ours finds both."""
        plain = self.source.reading.with_choices({"derive": {}, "where": (), "reference": {}})
        try:
            cells = self.source.read(plain.updated({"types": dict.fromkeys(found, "category")}), {})
        except DataError as error:
            raise self.reading.error(f"{name} cannot be honoured. {error}", node) from None
        kept = {}
        for column, codes in found.items():
            levels = column_factor(cells, column).levels
            if codes := [code for code in codes if code in levels]:
                kept[column], numbers = codes, code_numbers(set(codes))
            for level in levels if codes and len(numbers) and self.is_used(column) else ():
                if level not in codes and np.isin(code_numbers({level}), numbers).any():
                    remedy = f"R keeps {level} in {column}, and here it would go too. List it too."
                    raise self.arguments.refusal(name, node, remedy)
        return kept

    def _types(self) -> None:
        name, node = self._one_of("colClasses col_types")
        if node is None:
            return
        is_list = isinstance(node, Call) and node.function in ("c", "list", "cols")
        items = node.children if is_list else (node,)
        keys = list(node.keywords) if is_list and isinstance(node, Call) else [""]
        data = self.source.data
        if items and not any(keys):
            keys = list(describe(data).file_columns or data.columns)
            items = tuple(items[place % len(items)] for place in range(len(keys)))
        types = {}
        for column, item in zip(keys, items, strict=True):
            kind = word_of(item).removeprefix("col_")
            # readr's factors have their levels in the order in which they occur.
            if (
                kind not in _CLASSES
                or word_of(item) == "col_factor"
                or item.children
                or column not in data
            ):
                remedy = 'Give "factor", "character" or "numeric" for columns of the file.'
                raise self.arguments.refusal(name, item, remedy)
            if kind in ("NULL", "skip") and self._uses_all():
                raise self.arguments.refusal(name, item, "Remove it, and name each predictor.")
            if (wanted := _CLASSES[kind]) and self.is_used(column):
                self.classes[column] = kind
                is_number = data[column].dtype.kind in "iuf"
                if wanted != ("number" if is_number else column_info(data, column).kind):
                    types[column] = wanted
        self._change(name, node, {"types": types})
        for column, kind in types.items():
            self.source.notes.append(f"As {name} asks, {column} is read as a {kind}.")

    def ordering(self) -> dict[str, str]:
        """The columns to make, so that digits which R reads as text are sorted as text."""
        made = {}
        for column, kind in self.classes.items():
            value = column_value(self.source.data, column)
            if not isinstance(value, Factor) or len(code_numbers({*value.levels})) < len(
                value.levels
            ):
                continue
            if kind != "factor":
                made[column] = f"as.character({quote(column)})"
            elif list(value.levels) != sorted(value.levels) and not self._only_groups(column):
                made[column] = f"factor(as.character({quote(column)}))"
        return made

    def _take_values(self, reader: Reader, missing: tuple[str, ...]) -> None:
        """Labelled numbers, and words such as N/A, mean what they mean after this reader."""
        source, root = self.source, self.root or self.reading.call
        made = source.reading.derive.keys() - {*describe(source.data).file_columns}
        columns = [c for c in source.data.columns if c not in made and self.is_used(c)]
        labelled = [
            column
            for column in columns
            if (labels := column_info(source.data, column).value_labels)
            and len(code_numbers({*labels})) == len(labels)
            and not self._only_groups(column)
        ]
        if self.format not in reader.formats:
            if named := [c for c in labelled if source.data[c].dtype == "category"]:
                source.notes.append(
                    f"With value labels, {listing(named)} counts as a factor. After haven's "
                    "readers it holds numbers: paste the line that reads the file too."
                )
            return
        types = {}
        for column in labelled if reader.codes else ():
            converted = re.search(rf"as_factor\W*(\w+\W+)?{re.escape(column)}\b", self.code)
            is_factor = bool(converted) or self.reading.labels_are_factors
            chosen = column in source.reading.reference or column in source.reading.derive
            if is_factor != (source.data[column].dtype == "category") and not chosen:
                types[column] = "category" if is_factor else "number"
        self._change(f"How R reads {listing(types)}", root, {"types": types})
        if numbers := [column for column, kind in types.items() if kind == "number"]:
            source.notes.append(
                f"As in R, value labels leave {listing(numbers)} numeric. For categories, write "
                f"as_factor({quote(numbers[0])})."
            )
        for column in columns:
            self._refuse_words(column, missing, root)
        try:
            source.keep_texts(columns, missing, "R")
        except DataError as error:
            reason = f"In R, a blank or a word such as N/A is a label here. {error}"
            raise self.reading.error(reason, root) from None

    def _refuse_words(self, column: str, missing: tuple[str, ...], root: Node) -> None:
        info, usual = column_info(self.source.data, column), ("NA", "NaN") * (self.format == "text")
        words = [word for word in info.absent_texts if word not in ("", *missing, *usual)]
        converted = re.search(rf"as\.numeric\W*(\w+\W+)?{re.escape(column)}\b", self.code)
        if words and info.kind == "number" and self._is_named(column) and not converted:
            raise self.reading.error(
                f"In R, '{words[0]}' makes {column} a column of text, and here it is a missing "
                "number. List it among this line's missing values, or make the column a category.",
                root,
            )

    def _count_of(self, column: str, before: str = "", after: str = "") -> int:
        return len(re.findall(rf"{before}(?<![\w.]){re.escape(column)}(?![\w.]){after}", self.code))

    def _is_named(self, column: str) -> bool:
        return self._count_of(column) > 0

    def is_used(self, column: str) -> bool:
        return self._is_named(column) or self._uses_all()

    def _only_groups(self, column: str) -> bool:
        """Its labels then name the units, whatever its type."""
        return self._count_of(column, r"\|\s*", r"\s*[),]") == self._count_of(column) > 0

    def _uses_all(self) -> bool:
        return bool(re.search(r"na\.omit|drop_na|[~+]\s*\.(?!\w)", self.code))


def note_other_choices(reading: Reading, file: File, assigned: set[str]) -> None:
    """An earlier script, or the user, may have left choices that this script does not make."""
    first, data = reading.source.first, reading.source.data
    kept = [
        f"{quote(name)} = {text}"
        for name, text in first.derive.items()
        if name not in assigned and name in describe(data).file_columns and file.is_used(name)
    ]
    if isinstance(file.root, Call):
        types = (name for name in first.types if name not in file.classes and file.is_used(name))
        kept += [
            f"{name} as a {kind}"
            for name in types
            if (kind := first.types[name]) == reading.source.reading.types[name]
        ]
        kept += [
            f"the missing codes of {name}" for name in first.missing_codes if file.is_used(name)
        ]
    if kept:
        reading.notes.append(
            f"Earlier choices on how the file is read still apply: {listing(kept)}."
        )

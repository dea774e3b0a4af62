"""Finding the column that holds the sample IDs."""

import itertools
import re
from collections.abc import Callable, Collection, Mapping, Sequence, Sized

from ..data.identity import difference_in_form
from ..errors import few, warn
from .tables import SAMPLED_ROWS, Dialect, Table, folded, is_id_name, read_table
from .values import is_numeral

# Labels are looked for in this many columns on the left.
LABEL_COLUMNS = 12
COUNTER_NAME = re.compile(r"|unnamed: \d+|x|\.\.\.1|index|no\.?|nr\.?|row|obs")
LINE_NAME = re.compile(
    r"(gen|geno(type)?|gid|line|entry|accession|tax(a|on)|strain|variety|cultivar|hybrid|clone|ril|animal|"
    r"cow|mouse|person|germplasm|ecotype)s?[ _.]?(id|no|nr|num(ber)?|name|code)?"
)
PARENT_NAME = r"sire|dam|father|mother|pat|mat|parent\d?"
OTHER_NUMBER = re.compile(
    r"(plot|row|col(umn)?|range|rank|order|well|run|f(am(ily)?)?|age)[ _.]?(id|no|nr)?|id_1"
)


def _is_digits(column: list[str]) -> bool:
    return all(text.isdecimal() for text in column if text)


def is_row_counter(name: str, column: list[str]) -> bool:
    """Tell whether a column looks like the row numbers that R, pandas and spreadsheets write."""
    if not COUNTER_NAME.fullmatch(folded(name)) or not all(text.isdecimal() for text in column):
        return False
    numbers = list(map(int, column))
    if list(map(str, numbers)) != column or len(set(numbers)) < len(numbers):
        return False
    # A data frame keeps its row numbers when it is filtered or sorted.
    return max(numbers) <= len(numbers) * (20 if numbers == sorted(numbers) else 1)


def trusted_id_columns(table: Table, columns: Mapping[int, list[str]]) -> dict[int, list[str]]:
    """Leave out columns of whole numbers where another is likelier: they match any IDs from 1 to n."""
    if any(is_id_name(table.header[c]) for c in columns):
        return {
            c: v for c, v in columns.items() if is_id_name(table.header[c]) or not _is_digits(v)
        }
    others = {c: v for c, v in columns.items() if not is_row_counter(table.header[c], v)}
    has_labels = any(
        len(set(v)) == len(v) > 1 and (_is_digits(v) or not any(map(is_numeral, v)))
        for v in others.values()
    )
    return others if has_labels else dict(columns)


def best_id_column(
    table: Table,
    columns: Mapping[int, list[str]],
    matching: Callable[[list[str]], Sized],
    option: str,
) -> int | None:
    """Return the column with the most `matching` IDs, refusing a close call. Its name counts first."""
    counts = {c: n for c, column in columns.items() if (n := len(matching(column)))}
    for preferred in (lambda name: folded(name) in ("iid", "fid_iid", "id_2"), is_id_name):
        counts = {c: n for c, n in counts.items() if preferred(table.header[c])} or counts
    if not counts:
        return None
    best = max(counts, key=counts.__getitem__)
    rivals = [c for c in counts if 2 * counts[c] > counts[best] and columns[c] != columns[best]]
    if rivals:
        raise _either(table, [best, *rivals], option)
    return best


def refuse_rivals(
    table: Table, columns: Mapping[int, list[str]], best: int, ids: Collection[str], option: str
) -> None:
    """Refuse numbers that won by their name alone. A column named ID often numbers the plots."""
    own, name = columns[best], folded(table.header[best])
    if re.fullmatch(PARENT_NAME, name) and any(map(is_id_name, table.header)):
        warn(
            f"Only the column {name!r} of {table.path} has the genes' IDs, so each row got "
            "its parent's genes."
        )
    if name == "iid" or not _is_digits(own):
        return
    for c, column in columns.items():
        other, values = folded(table.header[c]), set(column)
        if column == own or is_row_counter(other, column) or OTHER_NUMBER.fullmatch(other):
            continue
        found = len(values & set(ids))
        is_as_good = found >= 0.9 * len(set(own) & set(ids)) and not LINE_NAME.fullmatch(name)
        if found > max(len(values) / 2, 3) and (is_as_good or LINE_NAME.fullmatch(other)):
            raise _either(table, [best, c], option)


def _either(table: Table, columns: list[int], option: str) -> ValueError:
    names = few(table.header[c] for c in columns)
    return ValueError(
        f"{table.path} could have its sample IDs in the columns {names}. Name the `{option}`."
    )


def ids_elsewhere(table: Table, matching: Callable[[list[str]], Sized]) -> str:
    """Return a sentence on where the IDs are, if a row near the top has them."""
    for line, cells in itertools.islice(table.source(), SAMPLED_ROWS):
        if len(matching(cells)) > max(2, len(cells) / 4):
            cure = "transpose it" if line == table.header_line else "remove the rows above it"
            return f" The IDs are across line {line} of {table.path}: {cure}."
    return ""


def no_shared_ids(
    source: str, ids: Sequence[str], other_source: str, other_ids: Sequence[str], hint: str = ""
) -> ValueError:
    """Return the error for two files with no sample in common, with a few IDs from each."""
    usual = " IDs are compared as text. Name the right `id_column`, or pair them with `match_ids`."
    hint = hint or difference_in_form(ids, other_ids) or usual
    return ValueError(
        f"There are no shared sample IDs: {source} has {few(ids, 6) or 'none'}, and {other_source} has "
        f"{few(other_ids, 4) or 'none'}.{hint}"
    )


def read_id_pairs(path: str, encoding: str | None) -> dict[str, str]:
    """Read a mapping from two columns of IDs. A header does no harm, as it matches nobody."""
    pairs = {tuple(cells) for _, cells in read_table(path, Dialect(encoding)).source()}
    if {len(pair) for pair in pairs} != {2} or len({pair[0] for pair in pairs}) < len(pairs):
        raise ValueError(f"`match_ids` {path} needs two columns, with each ID of the first once.")
    return {pair[0]: pair[1] for pair in pairs}

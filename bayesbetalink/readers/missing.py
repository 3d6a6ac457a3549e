"""The ways in which people and programs spell a missing value."""

from itertools import product
from string import ascii_lowercase


def _in_any_case(*words: str) -> frozenset[str]:
    letters = (zip(word.lower(), word.upper(), strict=True) for word in words)
    return frozenset("".join(spelling) for pairs in letters for spelling in product(*pairs))


_PLAINLY = _in_any_case("", "n/a", "#n/a", "n.a.", "<na>") | {"NaN", "nan", "NAN", "NULL"}
# Among words these may be levels: NA is also Namibia, and None is also a treatment.
_PERHAPS = _in_any_case("na", "nan", "null", "missing") | {"None", ".", "?", "-", "--", "–", "—"}
_STATA = {f".{letter}" for letter in ascii_lowercase}
# What a formula gives when it fails. A workbook has the English names, but a CSV file the local.
ERRORS = frozenset(
    {"#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!", "#ERROR!"}
    | {"#FIELD!", "#BLOCKED!", "#CONNECT!", "#BUSY!", "#UNKNOWN!", "#PYTHON!", "#GETTING_DATA"}
    | {"#WERT!", "#BEZUG!", "#ZAHL!", "#NV", "#VALEUR!", "#NOM?", "#NOMBRE!", "#N/D", "#VALOR!"}
    | {"#¡DIV/0!", "#¡VALOR!", "#¡REF!", "#¡NUM!", "#¿NOMBRE?", "#VALORE!", "#RIF!", "#NOME?"}
    | {f"Err:{code}" for code in range(501, 541)}
)
ALWAYS_MISSING = _PLAINLY | ERRORS
MISSING_AMONG_NUMBERS = ALWAYS_MISSING | _PERHAPS | _STATA


def is_missing(cell: str) -> bool:
    """Tell whether a cell is one of the usual words for a missing value."""
    return cell in _PLAINLY or cell in _PERHAPS

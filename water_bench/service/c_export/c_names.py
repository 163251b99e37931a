"""Users' names and words in C, where they must stay names and words."""

import re
import unicodedata
from collections.abc import Iterable

_RESERVED = re.compile(
    # The keywords of C, and those of C++ since it may include the header.
    r"alignas|alignof|and|and_eq|asm|auto|bitand|bitor|bool|break|case|catch|char|char\d+_t|class|"
    r"co_(await|return|yield)|compl|concept|const|const(eval|expr|init)|\w+_cast|continue|decltype|"
    r"default|delete|do|double|else|enum|explicit|export|extern|false|float|for|friend|goto|if|"
    r"inline|int|long|mutable|namespace|new|noexcept|not|not_eq|nullptr|operator|or|or_eq|private|"
    r"protected|public|register|requires|restrict|return|short|signed|sizeof|static|static_assert|"
    r"struct|switch|template|this|thread_local|throw|true|try|typedef|typeid|typename|typeof\w*|"
    r"union|unsigned|using|virtual|void|volatile|wchar_t|while|xor|xor_eq|"
    # Macros that compilers and the standard headers define.
    r"complex|errno|i386|imaginary|linux|math_errhandling|noreturn|std(in|out|err)|unix|"
    r"[LP]_[a-z]+|BUFSIZ|DOMAIN|E(OF|DOM|RANGE)|I|INFINITY|NAN|NULL|(OVER|UNDER)FLOW|"
    r"M_(PI|E|LN|LOG|SQRT|\d)\w*|(EXIT|FP|HUGE|MATH|SEEK)_\w+|MAXFLOAT|"
    r"(CHAR|DBL|FILENAME|FLT|FOPEN|INT|LONG|RAND|SIZE|TMP)_(MAX|MIN|EPSILON)"
)


def identifiers(names: Iterable[str], prefix: str) -> dict[str, str]:
    """A distinct C identifier for each name: the name itself, wherever C allows that.

    `prefix` starts the generated macros, which no identifier may then look like.
    """
    names = list(names)
    found = {name: name for name in names if _identifier(name, prefix) == name}
    for name in names:
        if name not in found:
            candidate = _identifier(name, prefix)
            while candidate in found.values():
                candidate += "_"
            found[name] = candidate
    return found


def comment(text: str) -> str:
    """Text on one line, which can neither end a comment, nor open one, nor hold a trigraph."""
    printable = "".join(c if c.isprintable() else " " for c in text)
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", " ".join(printable.split()))


def _identifier(name: str, prefix: str) -> str:
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    word = re.sub(r"\W", "_", plain)
    usable = word[:1].isalpha() and not word.startswith(f"{prefix.upper()}_")
    return word if usable and not _RESERVED.fullmatch(word) else f"signal_{word}"

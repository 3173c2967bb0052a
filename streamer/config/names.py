"""What a stream may be called."""

import unicodedata

NAME_RULE = "a name is part of URLs; use up to 64 letters, digits, _ . or -"
_LONGEST = 64
_JOINERS = "\u200c\u200d"  # part of the spelling in Persian and Sinhala, for example


def is_name(text: str) -> bool:
    """Whether it is a word of any script. A regular expression's \\w would leave out the vowel signs."""
    return (
        len(text) <= _LONGEST
        and (text[:1].isalnum() or text[:1] == "_")
        and all(unicodedata.category(each)[0] in "LMN" or each in f"_.-{_JOINERS}" for each in text)
    )

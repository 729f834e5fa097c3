"""Guess the legacy encoding of a table that is not UTF-8.

A table is nearly all digits, with perhaps a few names, which is too little text for a statistical detector. So
only the words with a byte above 127 are judged: first by whether they look like words in one of the commonest
code pages, and failing that by charset-normalizer.
"""

import re
from collections.abc import Sequence

_LATIN = ("cp1252", "cp1250", "mac_roman", "cp850")
_OTHER_SCRIPTS = ("cp1251", "gb18030", "cp932", "cp949", "big5", "cp1253", "cp1255", "cp1256", "koi8_r")
_NOT_LATIN = re.compile(rb".*[\x80-\xff]{4}.*|[\x80-\xff]{2,}|(?:[\x81-\x9f][\x40-\xfc]){2,}")
# The first of these code pages in which nearly every word matches the pattern is chosen.
_WORD_PATTERNS = {
    "cp932": "[\u3000-\u30ff\u4e00-\u9fff]+",
    "cp1253": "[\u0391-\u03a9][\u03b1-\u03c9]*[\u03ac-\u03af\u03cc-\u03ce][\u03b1-\u03c9]*",
    "cp1251": "[\u0401-\u042f]?[\u0430-\u045f]*|[\u0401-\u042f]+",
    "cp949": "[\uac00-\ud7a3]+",
    "gb2312": "[\u3000-\u303f\u4e00-\u9fff\uff00-\uff5e]+",
}


def guess_code_page(words: Sequence[bytes]) -> tuple[str, str] | None:
    """Return the likeliest encoding of these words and the first word decoded in it, or None if unsure."""
    if 2 * sum("\ufffd" not in word.decode("utf-8", "replace") for word in words) >= len(words):
        return None  # This is UTF-8 with a damaged or pasted-in line, and any code page would garble the rest.
    sample = b" ".join(words)
    if 4 * sum(bool(_NOT_LATIN.fullmatch(word)) for word in words) <= len(words):
        encoding: str | None = min(_LATIN, key=lambda name: _count_oddities(sample.decode(name, "replace")))
    elif fitting := next((name for name in _WORD_PATTERNS if _words_fit(words, name)), None):
        if fitting == "cp949" and len(set(sample.decode(fitting, "replace"))) < 12:
            return None  # Most common Chinese characters have the bytes of a Korean syllable.
        encoding = "gb18030" if fitting == "gb2312" else fitting
    else:
        from charset_normalizer import from_bytes

        best = from_bytes(b" ".join([sample] * 8), cp_isolation=list(_OTHER_SCRIPTS)).best()
        encoding = best.encoding if best else None
    return (encoding, words[0].decode(encoding, "replace")[:30]) if encoding else None


def _words_fit(words: Sequence[bytes], encoding: str) -> bool:
    sample = b" ".join(words)
    if encoding == "cp932" and not re.search(rb"[\x81-\x9f]", sample):
        return False  # Kana and the common kanji begin with these bytes.
    if encoding in ("cp1251", "cp1253") and not re.search(rb"[\xc0-\xdf]", sample):
        return False  # Without a capital, the text could equally be Hebrew.
    # cp949 extends EUC-KR so far that Chinese decodes in it too.
    texts = (word.decode("euc_kr" if encoding == "cp949" else encoding, "replace") for word in words)
    fitting = sum(bool(re.fullmatch(f"[A-Za-z]*(?:{_WORD_PATTERNS[encoding]})[A-Za-z]*", text)) for text in texts)
    return fitting >= 0.9 * len(words)


def _count_oddities(text: str) -> int:
    """Count the places where decoded text has a symbol or a capital where a word would have a small letter."""
    count = 10 * text.count("\ufffd")
    for before, char, after in zip(" " + text, text, text[1:] + " ", strict=False):
        if not char.isascii() and char not in "\xa0\xb0\u2019\u2013":
            count += (char.isupper() and before.islower()) or (not char.isalpha() and after.isalpha())
    return count

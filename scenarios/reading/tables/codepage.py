"""The likeliest legacy encoding of a table that is not UTF-8.

A table is nearly all digits, with perhaps a few names, which is too little for a statistical detector. So
only the words with a byte above 127 are judged, and first by the shape that words have in the commonest
code pages. charset-normalizer decides what that leaves open.
"""

import re
from collections.abc import Sequence

_LATIN = ("cp1252", "cp1250", "mac_roman", "cp850")
_OTHER_SCRIPTS = ("cp1251", "gb18030", "cp932", "cp949", "big5", "cp1253", "cp1255", "cp1256", "koi8_r")
_NOT_LATIN = re.compile(rb".*[\x80-\xff]{4}.*|[\x80-\xff]{2,}|(?:[\x81-\x9f][\x40-\xfc]){2,}")
# In order: the letters that nearly every word must consist of, for the code page to be taken at once.
_SHAPES = {
    "cp932": "[\u3000-\u30ff\u4e00-\u9fff]+",
    "cp1253": "[\u0391-\u03a9][\u03b1-\u03c9]*[\u03ac-\u03af\u03cc-\u03ce][\u03b1-\u03c9]*",
    "cp1251": "[\u0401-\u042f]?[\u0430-\u045f]*|[\u0401-\u042f]+",
    "cp949": "[\uac00-\ud7a3]+",
    "gb2312": "[\u3000-\u303f\u4e00-\u9fff\uff00-\uff5e]+",
}


def guess_code_page(words: Sequence[bytes]) -> tuple[str, str] | None:
    """An encoding, and the first word as it reads in it."""
    if 2 * sum("\ufffd" not in word.decode("utf-8", "replace") for word in words) >= len(words):
        return None  # UTF-8 with a damaged or pasted-in line, which any code page would garble.
    sample = b" ".join(words)
    if 4 * sum(bool(_NOT_LATIN.fullmatch(word)) for word in words) <= len(words):
        encoding: str | None = min(_LATIN, key=lambda name: _oddities(sample.decode(name, "replace")))
    elif shaped := next((name for name in _SHAPES if _has_shape(words, name)), None):
        if shaped == "cp949" and len(set(sample.decode(shaped, "replace"))) < 12:
            return None  # Most common Chinese characters have the bytes of a Korean syllable.
        encoding = "gb18030" if shaped == "gb2312" else shaped
    else:
        from charset_normalizer import from_bytes

        best = from_bytes(b" ".join([sample] * 8), cp_isolation=list(_OTHER_SCRIPTS)).best()
        encoding = best.encoding if best else None
    return (encoding, words[0].decode(encoding, "replace")[:30]) if encoding else None


def _has_shape(words: Sequence[bytes], encoding: str) -> bool:
    sample = b" ".join(words)
    if encoding == "cp932" and not re.search(rb"[\x81-\x9f]", sample):
        return False  # Kana and the common kanji begin with these bytes.
    if encoding in ("cp1251", "cp1253") and not re.search(rb"[\xc0-\xdf]", sample):
        return False  # Without a capital, it may as well be Hebrew.
    # cp949 extends EUC-KR so far that Chinese decodes in it too.
    texts = (word.decode("euc_kr" if encoding == "cp949" else encoding, "replace") for word in words)
    fitting = sum(bool(re.fullmatch(f"[A-Za-z]*(?:{_SHAPES[encoding]})[A-Za-z]*", text)) for text in texts)
    return fitting >= 0.9 * len(words)


def _oddities(text: str) -> int:
    """How often a decoding puts a symbol, or a capital, where a word would have a small letter."""
    count = 10 * text.count("\ufffd")
    for before, char, after in zip(" " + text, text, text[1:] + " ", strict=False):
        if not char.isascii() and char not in "\xa0\xb0\u2019\u2013":
            count += (char.isupper() and before.islower()) or (not char.isalpha() and after.isalpha())
    return count

"""A guess at the code page of text that is not UTF-8."""

import re

WESTERN = "cp1252"
_USUAL = [
    "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874", "cp932",
    "cp949", "cp950", "gb18030", "euc_jp", "koi8_r", "cp866", "cp850", "mac_roman",
]  # fmt: skip
_FOREIGN_CELL = re.compile(rb"[^\n\r,;\t]*[\x80-\xff][^\n\r,;\t]*")
# Western languages have no long run of accents, and no such sign within a word.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f]{4}|[\x80-\x9f]|[A-Za-z][£¥³¹¾¿¯±¶¦¬¤¢§¨¸ƒ„†‡ˆ‰‚˜][A-Za-zà-ÿ]|[£¥¯¬ƒ‡ˆ˜][a-zà-ÿ]"
)
_RARE_IN_WESTERN = re.compile(r"[^\x00-\x7f]{3}|[a-z][³¹ŸÀ-Þ]|[ýÝ][a-z]*\b|[ìù][a-z]|\b[À-ÿ]{2}\b")


def decoded(raw: bytes, code_page: str) -> str:
    if code_page != WESTERN:
        return raw.decode(code_page)
    # The five bytes that Windows-1252 leaves out must not make two ids equal.
    table = {byte: bytes([byte]).decode(WESTERN, "ignore") or chr(byte) for byte in range(128, 160)}
    return raw.decode("latin-1").translate(table)


def fits(raw: bytes, code_page: str) -> bool:
    try:
        decoded(raw, code_page)
    except UnicodeError:
        return False
    return True


def guess_code_page(raw: bytes) -> str:
    """Only the cells that are not ASCII are weighed, as a table's digits would drown them."""
    from charset_normalizer import from_bytes

    lines = [line for line in raw.splitlines() if not line.isascii()][:5000]
    sample = b" ".join(dict.fromkeys(it for line in lines for it in _FOREIGN_CELL.findall(line)))
    western = decoded(sample, WESTERN)
    if _NOT_WESTERN.search(western):
        candidates = _USUAL
    elif _RARE_IN_WESTERN.search(western):
        candidates = [WESTERN, *_USUAL]
    else:
        return WESTERN
    matches = from_bytes(b" ".join([sample] * (1 + 400 // len(sample))), cp_isolation=candidates)
    return next((it.encoding for it in matches if fits(raw, it.encoding)), WESTERN)

"""Keeping the passwords and tokens in a user's text out of logs and messages."""

import re
from functools import lru_cache

_KEY = r"(?:api|access|secret|private)[_-]?key"
_SECRET_NAME = rf"(?:pass(?:word|wd|phrase)|pwd|token|secret|{_KEY}|credentials?)"
_IN_QUERY = r"(?:key|keyid|sig|signature|auth|authorization|pass|pw|jwt|session_?id|odbc_connect)"
_TOKEN_PREFIX = r"\b(?:sk-|sk_live_|gh[pousr]_|github_pat_|glpat-|xox[abp]-|hf_|AIza)"
_OPAQUE = r"\S{16}|(?=\S{8})\S{0,15}\d"  # Unlike a word of a sentence.
# In each alternative the group stays, and the rest is the secret. Repeats that may fail are
# bounded, so that a long text takes linear time.
_CREDENTIALS = (
    # People leave @ and / in a URL's password unescaped. Digits after the colon are a port.
    r"(?i)(://)(?:[^\s/:@]{0,256}:(?!\d+/)\S{0,2048}|[^\s/]{1,2048})(?=@)"
    rf"|([?&;][\w-]{{0,40}}{_IN_QUERY}=)[^&;\s'\"]+"
    rf"|({_SECRET_NAME}(?:=['\"]?|['\"]: ?['\"]|: (?={_OPAQUE})))[^&;\s'\"]+"
    rf"|((?:\bbearer|authorization: (?:basic|token)|--{_SECRET_NAME}) (?=\S{{8}}))[^\s'\"]+"
    r"|(\beyJ)[\w-]{8,2048}\.eyJ[\w.-]+"  # A JSON Web Token.
    rf"|({_TOKEN_PREFIX})(?=[\w-]{{0,40}}\d)[\w-]{{20,}}"
)
# Every text with credentials has one of these. Arrow can search a whole column for them.
HINTS = (
    rf"(?i)://\S*@|({_IN_QUERY}|{_SECRET_NAME})[=:'\"]|(bearer|basic|--{_SECRET_NAME}) |\.eyJ|"
    + _TOKEN_PREFIX
)
_SECRET_COLUMN = rf"(?i)(?:^|[\W_])(?:{_SECRET_NAME}|authorization)$"
_SHORTEST_TOKEN = 24
_MASKED = r"\*\*\* #[0-9a-f]{12}"


def redacted(text: str) -> str:
    """Put *** for the user and password of each URL, and for whatever is marked as a token."""
    if (
        len(text) < _SHORTEST_TOKEN and text.replace(".", "").isalnum()
    ):  # Most names are that plain.
        return text
    return re.sub(_CREDENTIALS, lambda found: f"{found[found.lastindex or 0]}***", text)


@lru_cache(maxsize=256)  # Categories and answers recur.
def masked(text: str, column: str = "") -> str:
    """Return a name, an answer or a value of a column of the context, as a log may hold it.

    If it has credentials, a hash takes their place, so that different texts stay different.
    Masking it again changes nothing.
    """
    is_secret = column and re.search(_SECRET_COLUMN, column) and not re.fullmatch(_MASKED, text)
    if (shown := "***" if is_secret else redacted(text)) == text:
        return text
    import hashlib  # It is slow to load, and most texts have no secret.

    digest = hashlib.blake2b(text.strip().encode(errors="surrogatepass"), digest_size=6)
    return f"{shown} #{digest.hexdigest()}"

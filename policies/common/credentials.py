"""Keeping the passwords and tokens in a user's text out of logs and messages."""

import re
from functools import lru_cache

_SECRET_NAME = r"(?:passw(?:or)?d|pwd|token|secret|(?:api|access|secret)[_-]?key|credentials?)"
_IN_QUERY = r"(?:key|keyid|sig|signature|auth|odbc_connect)"
_TOKEN_PREFIX = r"\b(?:sk-|gh[pousr]_|github_pat_|glpat-|xox[abp]-|hf_)"
# In each alternative the group stays, and the rest is the secret. Repeats that may fail are
# bounded, so that a long text takes linear time.
_CREDENTIALS = (
    # People leave @ and / in a URL's password unescaped. Digits after the colon are a port.
    r"(?i)(://)(?:[^\s/:@]{0,256}:(?!\d+/)\S{0,2048}|[^\s/]{1,2048})(?=@)"
    rf"|([?&;][\w-]{{0,40}}{_IN_QUERY}=)[^&;\s'\"]+"
    rf"|({_SECRET_NAME}(?:=['\"]?|['\"]: ?['\"]|: (?=\S{{16}})))[^&;\s'\"]+"
    r"|((?:\bbearer|authorization: basic) (?=\S{8}))[^\s'\"]+"
    rf"|({_TOKEN_PREFIX})(?=[\w-]{{0,40}}\d)[\w-]{{20,}}"
)
# Every text with credentials has one of these. Arrow can search a whole column for them.
HINTS = rf"(?i)://\S*@|({_IN_QUERY}|{_SECRET_NAME})[=:'\"]|(bearer|basic) |{_TOKEN_PREFIX}"
_SECRET_COLUMN = rf"(?i)(?:^|[\W_])(?:{_SECRET_NAME}|authorization)$"
_MASKED = r"\*\*\* #[0-9a-f]{12}"


def redacted(text: str) -> str:
    """Put *** for the user and password of each URL, and for whatever is marked as a token."""
    if text.replace(".", "").isalnum():  # Most names need not wait for the pattern to compile.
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

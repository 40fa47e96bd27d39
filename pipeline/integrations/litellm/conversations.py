"""What a conversation keeps from one request to the next: its random draw, and its model."""

import hashlib
import json
import os
import threading
from dataclasses import dataclass

from .hooks import Request

_MOST_CONVERSATIONS = 100_000


@dataclass
class Conversation:
    """The seed of a conversation's searches, and the box that gave its latest reply."""

    seed: int
    box: str | None = None


class Conversations:
    """The latest conversations, each known by its session's id or else by its messages."""

    def __init__(self) -> None:
        self._known, self._lock = dict[int, Conversation](), threading.Lock()

    def of(self, request: Request) -> Conversation:
        """Return the conversation that a request goes on with, or begins."""
        messages = request.messages
        replies = [place for place, each in enumerate(messages) if each.get("role") == "assistant"]

        def name(length: int) -> int:
            said = request.session or [(m.get("role"), m.get("content")) for m in messages[:length]]
            text = json.dumps([request.key, request.user, said], default=str)
            return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=6).digest())

        if replies or request.session:  # Processes that have not met it all give it one seed.
            last, seed = name(max(replies, default=0)), name(min(replies, default=0) + 1)
        else:  # Many begin with the same words, and must not all have the same draw.
            last, seed = -1, int.from_bytes(os.urandom(6))
        now = name(len(messages))
        with self._lock:
            found = self._known[now] = self._known.pop(last, Conversation(seed))
            if len(self._known) > _MOST_CONVERSATIONS:
                del self._known[next(iter(self._known))]
        return found

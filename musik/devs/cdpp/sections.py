"""Split a model's text into sections, keys and words."""

import difflib
import re
from collections.abc import Collection
from pathlib import Path

from musik.devs.cdpp.macros import preprocess
from musik.devs.cdpp.source import Line, Phrase, Word, quoted

_TOKEN = re.compile(
    r"""\[\s*(?P<section>[^\s\[\](){},$]+)\s*\](?!!)
      | [0-9]+(?::[0-9]+){2,}[0-9.]*    # a time, whose colons make no keys
      | (?P<colon>:(?!=))
      | (?:[^\s:]+|:=)+""",
    re.VERBOSE,
)


class Section:
    """The keys under one name, each with the words of every place where it occurs."""

    def __init__(self, name: Word) -> None:
        self.name = name
        self.keys: dict[str, Word] = {}
        self._entries: dict[str, list[list[Word]]] = {}

    def open(self, key: Word) -> list[Word]:
        """Start an occurrence of a key, and give the list for its words."""
        self.keys.setdefault(key.text, key)
        words: list[Word] = []
        self._entries.setdefault(key.text, []).append(words)
        return words

    def entries(self, key: str) -> list[list[Word]]:
        """The words of each occurrence of a key that has any."""
        return [words for words in self._entries.get(key.lower(), []) if words]

    def words(self, key: str) -> list[Word]:
        return [word for words in self.entries(key) for word in words]

    def phrase(self, key: str) -> Phrase:
        return Phrase(self.words(key))

    def first(self, key: str) -> Word | None:
        """The value of a key that takes one word."""
        return next(iter(self.words(key)), None)

    def required(self, key: str, example: str) -> Word:
        word = self.first(key)
        if word is None:
            place = self.keys.get(key.lower(), self.name)
            raise place.error(f"expected a value for `{key}` in [{self.name.text}], as in `{key} : {example}`")
        return word

    def warn_of_unknown_keys(self, known: Collection[str]) -> None:
        """CD++ ignores a key that it does not know, so a slip in one would silently change the model."""
        spelt = {key.lower(): key for key in known}
        for text, key in self.keys.items():
            if text not in spelt and not text.startswith("#"):
                guess = difflib.get_close_matches(text[:40], spelt, n=1)
                hint = f"; did you mean `{spelt[guess[0]]}`?" if guess else ""
                key.line.warn(f"the key {quoted(key.written)} is ignored{hint}")


class Sections(dict[str, Section]):
    """A model file's sections, by name."""

    def __init__(self, path: Path) -> None:
        self.folder = path.parent
        section = None
        words: list[Word] = []  # until a section has a key, what goes here is thrown away
        for text, line in preprocess(path):
            for token in _TOKEN.finditer(text):
                if token["section"]:
                    name = Word.of(token["section"], line)
                    section, words = self.setdefault(name.text, Section(name)), []
                elif not token["colon"]:
                    if plain := token[0].lower().replace("#", ""):
                        words.append(Word(plain, line, plain if plain == token[0] else token[0]))  # one copy, mostly
                elif section is not None:
                    if not words:
                        raise line.error("expected a key before `:`", ":")
                    words = section.open(Word.of(words.pop().written, line))  # so `#link :` is an unknown key
        if "top" not in self:
            raise Line(str(path), 1, "").error("expected a section [top], which is where a model starts")

    def named(self, name: Word) -> Section:
        """The section that a word refers to."""
        if name.text not in self:
            guess = difflib.get_close_matches(name.text[:80], self, n=1)
            hint = f"; did you mean [{guess[0]}]?" if guess else ""
            raise name.error(f"expected a section {quoted(f'[{name.text}]')}, but the file has none{hint}")
        return self[name.text]

"""Small words that change what a text says, and others that do not. Only the negations go beyond English."""

import re


def _listed(words: str) -> list[str]:
    return words.split()


NEGATIONS = frozenset(
    _listed(
        """not no never none nor neither nothing nobody nowhere without unable cannot cant dont doesnt didnt isnt arent
        wasnt werent wont wouldnt shouldnt couldnt hasnt havent hadnt mustnt neednt aint hardly barely non
        nicht kein keine keinen keinem keiner nie nein ohne pas jamais aucun aucune sans nunca sin não nao sem mai senza
        niet geen nooit inte ikke ej nem nu değil tidak bukan không не нет ни без δεν لا ليس لم לא नहीं 안 못
        不 没 沒 无 無 未 非"""
    )
)
NEGATING_LETTERS = re.compile("ไม่|ない|ません|なかっ|않|없")
"""Thai, Japanese and Korean, in which a negation is no word by itself."""
COURTESIES = frozenset(_listed("hi hello hey dear please pls kindly thanks thx cheers regards sincerely rt fwd fw"))
"""A copy may add one. One in the place of another is a change."""
FILLERS = COURTESIES | frozenset(
    _listed(
        """a an the this that it its i im ive my me you do does can could would is are am be been being have has need
        want going to for of just really so also very then still ever there"""
    )
)
NO_NAMES = COURTESIES | frozenset(_listed("i im ive id ill"))
PERSONS = dict.fromkeys(_listed("i im ive me my"), "speaker") | dict.fromkeys(_listed("you your youre"), "listener")
_FORMS = [
    (re.compile(pattern, re.IGNORECASE), form)
    for pattern, form in {
        r"\bcan(?:['\u2019]?t|not)\b": "can not",
        r"\bwon['\u2019]t\b": "will not",
        r"\b(do|does|did|is|are|was|were|has|have|had|would|should|could)n['\u2019]?t\b": r"\1 not",
        r"\b(what|where|who|how|when|why|it|that|there)['\u2019]s\b": r"\1 is",
        r"\b(?:many )?thank(?:s| you)(?: (?:so|very) much| a lot)?(?: in advance)?\b": "thanks",
        r"\b(?:best|kind|warm) regards\b": "regards",
        r"(?:^|(?<=[.!?] )|(?<=\n))sent from my (?:iphone|ipad|android|phone)\W*$": "regards",
    }.items()
]
UNRELATED = (
    "The train to the coast leaves at noon.",
    "How do I bake bread without yeast?",
    "Interest rates fell sharply last year.",
    "My phone will not charge.",
    "Whales feed in cold water.",
    "She won the final in straight sets.",
    "Please sign the contract and send it back.",
    "What causes a sore throat?",
)

_NUMBERS = _listed(
    """two three four five six seven eight nine ten eleven twelve thirteen fourteen fifteen sixteen seventeen eighteen
    nineteen twenty"""
)
_OTHER_FACTS = _listed(
    """zero thirty forty fifty sixty seventy eighty ninety hundred thousand million billion half third fourth fifth
    monday tuesday wednesday thursday friday saturday sunday yesterday tomorrow
    january february march april june july august september october november december"""
)
FACTS = {word: str(number) for number, word in enumerate(_NUMBERS, 2)} | {word: word for word in _OTHER_FACTS}

_OPPOSITES = """
    yes/no true/false correct/wrong right/wrong right/left good/bad best/worst better/worse positive/negative love/hate
    like/hate on/off in/out up/down to/from before/after above/below over/under first/last first/second next/previous
    next/last early/late earlier/later more/less more/fewer most/least max/min maximum/minimum high/low higher/lower
    highest/lowest raise/lower large/small big/small larger/smaller largest/smallest long/short longest/shortest
    fast/slow hot/cold old/new odd/even all/some always/sometimes and/or he/she his/her him/her man/woman men/women
    male/female boy/girl mother/father north/south east/west open/close start/stop start/end add/remove add/subtract
    multiply/divide buy/sell send/receive sent/received credit/debit deposit/withdraw deposit/withdrawal win/lose
    won/lost pass/fail succeed/fail success/failure accept/reject accept/decline approve/deny approve/reject allow/deny
    allow/block rise/fall rose/fell push/pull show/hide import/export morning/evening ascending/descending
"""
_PREFIX = re.compile(r"^(?:un|in|im|ir|il|dis|de|en|ex|non|anti|mis|up|down|over|under|on|off|out|pre|post|hyper|hypo)")
_ENDING = re.compile(r"(?<=\w{3})(?:ing|ed|es|e|s)$")
_SHORTEST_ROOT = 3


def in_one_form(text: str) -> str:
    """With contractions written out, and set phrases as one word."""
    for pattern, form in _FORMS:
        text = pattern.sub(form, text)
    return text


def stem(word: str) -> str:
    return _ENDING.sub("", word)


_OPPOSED = {frozenset(map(stem, pair.split("/"))) for pair in _OPPOSITES.split()}


def are_opposed(words: set[str], others: set[str]) -> bool:
    """Whether a word of each make a pair such as "buy" and "sell", "lock" and "unlock", or "enable" and "disable"."""
    stems, other_stems = set(map(stem, words)), set(map(stem, others))
    stems, other_stems = stems - other_stems, other_stems - stems
    if any(pair & stems and pair & other_stems for pair in _OPPOSED):
        return True
    return not _roots(stems).isdisjoint(_roots(other_stems))


def _roots(stems: set[str]) -> set[str]:
    roots = stems | {_PREFIX.sub("", own) for own in stems}
    return {root for root in roots if len(root) >= _SHORTEST_ROOT}

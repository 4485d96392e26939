"""Telling from a solver's own words that a run has failed, whatever its exit code."""

import contextlib
import itertools
import re
from collections.abc import Iterable, Sequence
from typing import Any

from jaxsample.errors import InputError
from jaxsample.study.solvers.attempt import RunFailed

_BLOCKS = 4  # from a log's end, searched for the common wording; a log may have gigabytes

# Brackets, a star or a full stop alone are a solver's own, as in [error] and *ERROR.
_REGULAR = re.compile(r"[\\|^$]|[.\])][*+]|\(\?|\w\?")
_HINT = re.compile(r"converg|diverg|fail|error|fatal|abort|fault|exception|singular|too |max|trace")
_COMMON = re.compile(
    r"""
    (?:\b(?:not?|never|cannot|without|unable\ to)\ |n't\ |\b(?:non|un)[- ]?)
        (?:(?:yet|fully|be|been|reach|achieve)\ +)*converg(?!ence\ (?:crit|prob|issue|check))\w*
    | \bconvergence\ (?:\w+\ ){0,3}(?:not|failure)\b
    | \bconverged"?\ *[=:?]\ *(?:false|no|0)\b
    | \bdiverg(?:ed|es|ing|ence\ (?:\w+\ ){0,2}detected)(?![a-z])
    | \bfail(?:ed|s)?\b(?!-|\ \w+s\ *[=:]\ *\d)     # but not a count, as in failed plies = 2
    | ^\W*failure\b(?=\ *(?:[:!]|$|in\b|to\b)) | \bsolver\ failure
    | \b(?:fatal|abort(?:ed|ing)|segmentation\ fault|traceback)\b
    | \bfloating[- ]point\ exception(?!\ trapping)
    | \bsingular\ matrix | \bmatrix\ is\ singular | step\ (?:size\ )?too\ small
    | \btoo\ many\ (?:iterations|cutbacks|attempts)
    | \bmax\w*\.?\ (?:\w+\.?\ ){0,2}iterations\ (?:\w+\ ){0,2}(?:reached|exceeded)
    # An error is also a quantity, which has a number after it or a word such as `relative` before.
    | error(?=(?:\ \#?[\w-]*\d+|\ (?:in|at|on)\ [^:=\n]{1,40})?[\])]?
        \ *[:!](?!\ *(?:[-+.\d]|nan|$)))
    | ^\ *(?:[*!>%[<]|\#\#)\W*error\b(?!\ *=) | \[error\]
    | ^\ *error(?=\ +(?:in|at|on|while|during|\w+ing)\b|:?\ *$|:\ *\d+\ [a-z]+\ [a-z]+)
    | ^\ *(?-i:ERROR)\b(?!\ *[=:]?\ *[-+.\d]|(?-i:[ A-Z]*[=:]\ *\S+\ *$))
    """,
    re.IGNORECASE | re.VERBOSE,
)
_DENIED_BEFORE = re.compile(r"\b(?:0|no|not|none|nothing|never|without|non)[ -](?:\w+ )?\Z", re.I)
_DENIED_AFTER = re.compile(r'"? *[=:] *(?:0(?![.\d])|false|no\b(?! \w)|none)', re.IGNORECASE)


def marks(given: Any) -> list[re.Pattern[str]]:
    """The user's texts as they stand, and also as regular expressions where they look like one."""
    found = []
    for mark in given if isinstance(given, list | tuple) else [given] * (given is not None):
        if isinstance(mark, re.Pattern) and isinstance(mark.pattern, str) and not mark.search(""):
            found.append(mark)
            continue
        if not isinstance(mark, str) or not mark.strip():
            raise InputError(f"failure has {mark!r}; give texts, as in ['did not converge'].")
        found.append(re.compile(r"\s+".join(map(re.escape, mark.split())), re.IGNORECASE))
        with contextlib.suppress(re.error):
            if _REGULAR.search(mark) and not re.search(mark, " "):
                found.append(re.compile(mark, re.IGNORECASE | re.MULTILINE))
    return found


def wording(line: str, own: Iterable[str] = ()) -> str | None:
    """The words by which a line reports a failure, unless they are in one of the user's `own`.

    >>> wording("VISCAL: Convergence failed"), wording("L2 error: 0.003"), wording("0 failed")
    ('failed', None, None)
    """
    for match in _COMMON.finditer(line):
        before, words = line[: match.start()], match[0].strip()
        if _DENIED_BEFORE.search(before) or _DENIED_AFTER.match(line, match.end()):
            continue
        spaced = line.lower().replace("_", " ")
        labels = (text.lower().replace("_", " ") for text in own)
        if not any(
            words.lower() in label and re.search(rf"{re.escape(label)}\W*[=:,]\W*\d", spaced)
            for label in labels
        ):
            return words
    return None


def refuse_value(line: str, name: str, own: Iterable[str] = ()) -> None:
    """Such a line may echo the input, or have the last iterate."""
    if wording(line, [name, *own]):
        raise RunFailed(f"{name} is on a line that reports a failure: {_shown(line)}")


def marked(blocks: Iterable[str], marks: Sequence[re.Pattern[str]]) -> str | None:
    """A line that has one of the user's marks of failure."""
    for block in blocks if marks else ():
        for match in filter(None, (mark.search(block) for mark in marks)):
            start = block.rfind("\n", 0, match.start()) + 1
            lead = block[max(start, match.start() - 80) : match.end()]
            return _shown(lead + block[match.end() :].partition("\n")[0])
    return None


def suspected(blocks: Iterable[str], own: Sequence[str]) -> str | None:
    """The last line that has the common wording of a failure."""
    has_converged = False
    for block in itertools.islice(blocks, _BLOCKS):
        for line in reversed(block.splitlines()):
            if not _HINT.search(words := line.strip().lower()):
                continue
            # CalculiX says one or the other after each of Newton's iterations.
            has_converged |= words.partition(";")[0] == "convergence"
            if not (has_converged and words == "no convergence") and wording(line[:1000], own):
                return _shown(line)
    return None


def _shown(line: str) -> str:
    return repr(" ".join(line.split())[:200])

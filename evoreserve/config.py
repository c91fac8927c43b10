"""The config file, and how flags and keyword arguments go over it."""

import difflib
import re
import tomllib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any, TypeVar

import msgspec
from msgspec import Meta, Struct

from filters.errors import InputError
from filters.model.settings import Settings
from filters.triangle.judgement import Judgement
from stream.reading.options import ReadOptions

Threads = Annotated[int, Meta(ge=1, le=1024)] | None
Options = TypeVar("Options", Settings, ReadOptions)


class Config(Struct, frozen=True):
    """`given` names the settings that the user chose, in the file or by flag."""

    settings: Settings = msgspec.field(default_factory=Settings)
    reading: ReadOptions = msgspec.field(default_factory=ReadOptions)
    threads: int | None = None
    given: frozenset[str] = frozenset()


def load_config(
    path: str | Path | None = None,
    flags: Mapping[str, Any] | None = None,
    reading: Mapping[str, Any] | None = None,
) -> Config:
    """The TOML file at `path`, with `flags` over its top level and `reading` over its `[reading]` table."""
    keys = {} if path is None else _read(Path(path))
    from_file = _build(keys, f"{path}: ")
    given = {name: value for name, value in (flags or {}).items() if value is not None}
    if not given and not reading:
        return from_file
    return _build({**keys, **given, "reading": {**keys.get("reading", {}), **(reading or {})}}, "")


def assumptions_in(source: str | Path | Mapping[str, Any] | None, flags: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of an event that changes assumptions, from a TOML file or its content, with `flags` over it."""
    place = f"{source}: " if isinstance(source, str | Path) else ""
    example = "[[judgement.tail]], and on the next line factor = 1.05"
    keys = _read(Path(source), example) if isinstance(source, str | Path) else dict(source or {})
    if keys and keys.keys() <= set(Judgement.__struct_fields__):
        keys = {"judgement": keys}
    keys |= {name: value for name, value in flags.items() if value is not None}
    for name in keys.keys() - {"judgement", "horizon", "discount"}:
        raise InputError(
            f"{place}{name!r} cannot change in a live store, which takes only `judgement`, `horizon` and "
            "`discount`. Leave it out, or use `evoreserve rebuild`."
        )
    if isinstance(horizon := keys.get("horizon"), str) and horizon != "auto":
        if not horizon.isdecimal():
            raise InputError(
                f"{place}horizon is {horizon!r}. Give the last development to forecast, or auto."
            )
        keys["horizon"] = int(horizon[:9])
    if isinstance(keys.get("discount"), str) and keys["discount"] == "none":
        keys["discount"] = []
    words = {"horizon": keys.pop("horizon")} if keys.get("horizon") == "auto" else {}
    settings = _build(keys, place).settings
    if not (words or keys.keys() - {"judgement"} or settings.judgement.items):
        raise InputError(
            f"{place}there is no judgement to add. Give one like [[judgement.tail]] with factor = 1.05."
        )
    return {name: getattr(settings, name) for name in keys} | words


def _read(path: Path, example: str = "particles = 2048") -> dict[str, Any]:
    try:
        raw = path.read_bytes()
        encoding = "utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        return tomllib.loads(raw.decode(encoding))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path of the config file.") from None
    except UnicodeError:
        raise InputError(f"{path}: the config file is not UTF-8. Save it as UTF-8.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: {error}. Write it as TOML, like: {example}") from None


def _build(keys: Mapping[str, Any], place: str) -> Config:
    chosen = {name.replace("-", "_"): value for name, value in keys.items()}
    _refuse_unknown(chosen, (*Settings.__struct_fields__, "threads", "reading"), place)
    if isinstance(chosen.get("quantiles"), str):
        chosen["quantiles"] = _levels(chosen["quantiles"], place)
    if "discount" in chosen:
        chosen["discount"] = _rates(chosen["discount"], place)
    reading, threads = chosen.pop("reading", {}), chosen.pop("threads", None)
    try:
        threads = msgspec.convert(threads, Threads)
    except msgspec.ValidationError:
        raise InputError(f"{place}threads is {threads!r}. Give a whole number from 1 to 1,024.") from None
    settings = _convert(chosen, Settings, place)
    settings = msgspec.structs.replace(settings, quantiles=tuple(sorted(set(settings.quantiles))))
    return Config(settings, _convert(reading, ReadOptions, f"{place}[reading]: "), threads, frozenset(chosen))


def _levels(text: str, place: str) -> list[float]:
    try:
        return [float(level) for level in text.split(",")]
    except ValueError:
        raise InputError(f"{place}quantiles are {text!r}. Write them like 0.5,0.75,0.995.") from None


def _rates(given: Any, place: str) -> Any:
    """One rate or a curve, as numbers or as a text like 0.03,0.035 or 3%,3.5%."""
    if not isinstance(given, str):
        return given if isinstance(given, Iterable) else [given]
    texts = [text.strip() for text in given.split(",")]
    with suppress(ValueError, ArithmeticError):
        # 0,03 and 0,5% have decimal commas, and are not curves that start at zero.
        if len({text.endswith("%") for text in texts}) == 1 and not re.search(
            r"(^|,)\s*-?0,\d+($|[,%])", given
        ):
            return [float(Decimal(text[:-1]) / 100 if text.endswith("%") else text) for text in texts]
    raise InputError(
        f"{place}discount is {given!r}. Write it like 0.03 or 3%, or a curve like 0.03,0.032,0.035."
    )


def _refuse_unknown(names: Iterable[str], known: tuple[str, ...], place: str) -> None:
    for name in names:
        if name not in known:
            close = difflib.get_close_matches(name, known, n=1)
            cure = f"Did you mean {close[0]!r}?" if close else f"Choose from {', '.join(known)}."
            raise InputError(f"{place}there is no setting {name!r}. {cure}")


def _convert(keys: object, kind: type[Options], place: str) -> Options:
    if isinstance(keys, dict):
        _refuse_unknown(keys, kind.__struct_fields__, place)
    try:
        return msgspec.convert(msgspec.to_builtins(keys, enc_hook=_plain), kind)
    except (msgspec.ValidationError, TypeError) as error:
        message = str(error).replace("`$.", "`")
        cure = "" if isinstance(error.__cause__, InputError) else ". Correct that setting."
        if single := re.fullmatch(r"Expected `array`, got `object` - at `(judgement\.\w+)`", message):
            cure = f". Give a list: in TOML, head each one [[{single[1]}]], with double brackets."
        raise InputError(f"{place}{message}{cure}") from None


def _plain(value: Any) -> Any:
    """NumPy's numbers and arrays, as a Python caller may pass them."""
    if not hasattr(value, "tolist"):
        raise TypeError(f"{value!r} is not a number, a text or a list")
    return value.tolist()

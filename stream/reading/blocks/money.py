"""Bring the blocks to one kind of money: one unit, one currency, one sign, and amounts in place of ratios."""

import re
from collections import defaultdict
from decimal import Decimal

from filters.errors import InputError
from filters.triangle.periods import Period
from stream.reading.blocks.block import Block
from stream.reading.options import ReadOptions
from stream.reading.parse.headers import listed
from stream.reading.parse.money import Mark
from stream.reading.parse.units import currency_named, scale_named, unit_name
from stream.reading.parse.vocabulary import words
from stream.reading.triangles.raw_cells import RawCell


def _times(amount: float | None, *factors: float) -> float | None:
    """In decimal, so that 1.1 thousands are 1,100."""
    if amount is None:
        return None
    product = Decimal(repr(amount))
    for factor in factors:
        product *= Decimal(repr(factor))
    return float(product) + 0.0


def _scale_chosen(block: Block, options: ReadOptions) -> float | None:
    scales = {words(name): scale for name, scale in options.scales.items()}
    texts = (f"block {block.number}", *(label.text for label in block.labels))
    return next((scales[words(text)] for text in texts if words(text) in scales), None)


def _multiply(block: Block, factor: float) -> None:
    for cell in block.cells:
        cell.amount, cell.exposure = _times(cell.amount, factor), _times(cell.exposure, abs(factor))
    block.changed()


def _is_negative(block: Block) -> bool:
    """A whole triangle of credits, and not a few recoveries."""
    signs = [cell.amount < 0 for cell in block.cells if cell.amount]
    if len(signs) < 3 or sum(signs) < (0.8 if len(signs) >= 15 else 1) * len(signs):
        return False
    return any((cell.amount or 0) < 0 and cell.age <= cell.step for cell in block.cells) and block.total < 0


def apply_scales(blocks: list[Block], options: ReadOptions, warnings: list[str]) -> None:
    """Multiply by `--scale`, and turn the sign of a ledger's extract, in which every payment is a credit."""
    unscaled = []
    for block in blocks:
        if (scale := _scale_chosen(block, options)) is not None:
            _multiply(block, scale)
        elif any(cell.amount for cell in block.cells):
            unscaled.append(block)
    negative = [block for block in unscaled if _is_negative(block)]
    positive = [block for block in blocks if block.may_be_paid and block not in negative and block.largest]
    paying = [block for block in negative if block.may_be_paid]
    if paying and not positive:
        for block in negative:
            _multiply(block, -1)
        warnings.append(
            f"{paying[0].table.place}: the payments are all negative, as in a ledger, so their sign is turned. "
            f"If they are recoveries, keep it with --scale {paying[0].name + '=1'!r}."
        )
    for block in paying if positive else ():
        warnings.append(
            f"{block.place}: its payments are all negative, and are taken off the other lines'. If they are "
            f"written as credits, give --scale {block.name + '=-1'!r}."
        )


def unit_of(block: Block) -> tuple[int | None, str | None]:
    """The scale and the currency that its nearest labels give."""
    texts = [label.text for label in block.labels if label.where != "line" or not block.in_line_column]
    if block.ratio:  # Its money is the premium's.
        columns = {cell.source.exposure_column for cell in block.cells[:1]}
        texts = [*(block.table.headers[column] for column in columns if column is not None), *texts]
    texts += (
        text for text in block.table.notes if re.search(r"(?i)\b(amounts|figures|values|in|en)\b", text)
    )
    scales = [scale for text in texts if (scale := scale_named(text))]
    return next((s for s in scales if s > 1), next(iter(scales), None)), next(
        filter(None, map(currency_named, texts)), None
    )


def check_units(blocks: list[Block], options: ReadOptions, warnings: list[str]) -> None:
    """Blocks that `--scale` has converted are taken to agree with the rest."""
    portfolios: dict[str, list[Block]] = defaultdict(list)
    for block in blocks if len(blocks) > 1 else ():
        if not block.left_out and _scale_chosen(block, options) is None:
            for portfolio in {cell.portfolio for cell in block.cells}:
                portfolios[portfolio].append(block)
    for own in dict.fromkeys(map(tuple, portfolios.values())):
        _check_line_names(own, warnings)
        units = {block: unit_of(block) for block in own}
        currencies = {block: currency for block, (_, currency) in units.items() if currency}
        first = next((block for block in currencies if currencies[block] != "$"), None)
        for block, currency in currencies.items():
            if (
                first
                and currency != currencies[first]
                and not (currency == "$" and currencies[first][-1] == "D")
            ):
                raise InputError(
                    f"{block.table.place}: {block.name!r} is in {currency} and {first.name!r} in {currencies[first]}, "
                    f"and different currencies cannot be added. Convert it with --scale {block.name + '=RATE'!r}, "
                    f"or leave it out with {block.option('ignore')}."
                )
        scales = {block: scale for block, (scale, _) in units.items() if scale}
        smallest = min(scales, key=scales.__getitem__, default=None)
        for block, scale in scales.items():
            if smallest and scale != scales[smallest]:
                raise InputError(
                    f"{block.table.place}: {block.name!r} is in {unit_name(scale)} and {smallest.name!r} in "
                    f"{unit_name(scales[smallest])}, and different units cannot be added. Convert it with --scale "
                    f"{f'{block.name}={scale // scales[smallest]}'!r}, or leave it out with {block.option('ignore')}."
                )
        unsaid = [b for b in own if b not in scales and all(b.table.place != o.table.place for o in scales)]
        if smallest and scales[smallest] > 1 and unsaid:
            warnings.append(
                f"{unsaid[0].place}: it gives no unit, and is taken to be in {unit_name(scales[smallest])} like "
                f"{smallest.name!r}. If it is not, convert it with --scale {unsaid[0].name + '=FACTOR'!r}."
            )


def _check_line_names(blocks: tuple[Block, ...], warnings: list[str]) -> None:
    """Lines such as `Marine USD` and `Marine GBP` may name the currency of the amounts or of the policies."""
    named = {currency_named(block.line): block.line for block in blocks if block.in_line_column}
    if len(lines := [line for currency, line in named.items() if currency]) > 1:
        warnings.append(
            f"{blocks[0].table.place}: {listed(lines)} are added up as one currency. If they are not converted, give "
            f"--scale {lines[-1] + '=RATE'!r}."
        )


def convert_ratios(blocks: list[Block], exposures: list[RawCell], warnings: list[str]) -> None:
    """Multiply loss ratios by the premium beside them."""
    used = [block for block in blocks if not block.left_out]
    premiums: dict[tuple[str, str, Period], float] = {
        (cell.portfolio, cell.line, cell.origin): cell.exposure
        for cell in (*exposures, *(cell for block in used for cell in block.cells))
        if cell.exposure is not None
    }
    for block in used:
        if not block.ratio:
            _check_not_ratios(block, warnings)
            continue
        values = sorted(abs(cell.amount) for cell in block.cells if cell.amount)
        percent = (
            any(cell.mark == Mark.PERCENT for cell in block.cells) or (values or [0])[len(values) // 2] > 3
        )
        for cell in block.cells:
            premium = premiums.get((cell.portfolio, cell.line, cell.origin))
            if premium is None and cell.amount is not None:
                raise InputError(
                    f"{cell.place}: it holds loss ratios, and origin {cell.origin} has no premium to turn them into "
                    f"money. Add a column of premium or name it with --column exposure=HEADER; or if these are "
                    f"amounts, give {block.option('paid')}."
                )
            cell.amount = _times(cell.amount, premium or 0.0, 0.01 if percent else 1)
        block.changed()
        warnings.append(
            f"{block.place}: it holds loss ratios{' in percent' * percent}, which are multiplied by the premium. "
            "The amounts are as rounded as the ratios."
        )


def _check_not_ratios(block: Block, warnings: list[str]) -> None:
    """Amounts that are tiny beside their premium, under no label that says ratios."""
    column = block.cells[0].source.exposure_column if block.cells else None
    if block.chosen or block.measure != "paid" or block.largest > 200:
        return
    if column is None:
        ends = [row[-1].amount or 0 for row in block.rows if len(row) > 3]
        if len(ends) > 2 and min(ends) > 0.2 and max(ends) < 1.3 and not unit_of(block)[0]:
            warnings.append(
                f"{block.place}: its amounts are read as money, but are of the size of loss ratios. If they are "
                f"ratios, add the premium and give {block.option('paid_ratio')}."
            )
        return
    premiums = sorted(cell.exposure for cell in block.cells if cell.exposure)
    if "exposure" in words(block.table.headers[column]) or len(block.given) < 6 or not premiums:
        return
    if premiums[len(premiums) // 2] > 30 * block.largest:
        doubt = (
            f"{block.place}: its amounts are so small beside the premium that they may be loss ratios. If so, give "
            f"{block.option('paid_ratio')}; if they are money, give {block.option('paid')}."
        )
        if not all(value.is_integer() for value in block.given.values()):
            raise InputError(doubt)
        warnings.append(doubt)

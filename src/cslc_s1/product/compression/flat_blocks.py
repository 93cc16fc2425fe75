"""Blocks whose bytes are noise in their top bits and zero in the rest, as a trimmed mantissa's are.

Their Huffman code is known beforehand, so nothing is counted or looked up. Of k bits, each value is
its own code; only the greatest takes a 0 more, which leaves a code for the block's end.
"""

from cslc_s1.arrays import Array
from cslc_s1.jit import inline
from cslc_s1.jit.vectors import element
from cslc_s1.product.compression.blocks import END, EVERY_BYTE, Cursor, put, write_header
from cslc_s1.product.compression.huffman import SYMBOLS

MOST_FLAT_BITS = 6  # the codes of eight bytes then fit in one `put`

_EVEN_BYTES = 0x00FF00FF00FF00FF
_EVERY_PAIR = 0x0001000100010001


@inline
def write_flat_block(
    words: Array, bits: int, lengths: Array, packed: Array, out: Array, cursor: Cursor
) -> Cursor:
    """Append a block of whole words, in whose bytes only so many top `bits` are set.

    `lengths` is room for a code's, and `packed` for two numbers a word.
    """
    for symbol in range(SYMBOLS):
        lengths[symbol] = bits * (symbol < END and not symbol << bits & 0xFF)
    lengths[END] = lengths[END - (END >> bits)] = bits + 1
    cursor = write_header(lengths, out, cursor)
    codes, counts = packed[0], packed[1]
    for i in range(len(words)):
        codes[i], counts[i] = _codes_of(element(words, i), bits & 7)
    for i in range(len(words)):
        cursor = put(out, cursor, element(codes, i), element(counts, i))
    return put(out, cursor, (2 << bits) - 1, bits + 1)


@inline
def _codes_of(word: int, bits: int) -> tuple[int, int]:
    """Return the codes of a word's eight bytes one after another, and their length in all."""
    # Deflate sends the top bit of a code first, so each byte is mirrored.
    word = (word & 0x55 * EVERY_BYTE) << 1 | word >> 1 & 0x55 * EVERY_BYTE
    word = (word & 0x33 * EVERY_BYTE) << 2 | word >> 2 & 0x33 * EVERY_BYTE
    word = (word & 0x0F * EVERY_BYTE) << 4 | word >> 4 & 0x0F * EVERY_BYTE
    longer = word + EVERY_BYTE >> bits & EVERY_BYTE  # 1 in each byte that is the greatest
    # Join neighbours in four pairs. Adding the second again moves it past a longer first one.
    first_longer, second = longer & _EVERY_PAIR, word >> 8 & _EVEN_BYTES
    pairs = word & _EVEN_BYTES | second + (second & (first_longer << 8) - first_longer) << bits
    ends = first_longer + (longer >> 8 & _EVERY_PAIR) + 2 * bits * _EVERY_PAIR
    ends += ends << 16
    ends += ends << 32
    codes = pairs & 0xFFFF
    for pair in range(1, 4):
        codes |= (pairs >> 16 * pair & 0xFFFF) << (ends >> 16 * (pair - 1) & 63)
    return codes, ends >> 48

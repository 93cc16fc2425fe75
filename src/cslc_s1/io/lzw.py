"""Unix `compress` (.Z), in which ionosphere maps were published until 2022."""

MAGIC = b"\x1f\x9d"
_CLEAR = 256
_FIRST_WIDTH, _LAST_WIDTH = 9, 16


def uncompress(content: bytes, limit: int) -> bytes:
    """Return the content of a .Z file.

    Raise ValueError if it is damaged or expands past `limit` bytes.
    """
    if len(content) < 3 or not _FIRST_WIDTH <= (widest := content[2] & 0x1F) <= _LAST_WIDTH:
        raise ValueError("its .Z header is damaged")
    may_clear = bool(content[2] & 0x80)
    alphabet = [bytes([value]) for value in range(256)] + [b""] * may_clear
    table, previous, width = alphabet.copy(), b"", _FIRST_WIDTH
    out, position = bytearray(), 3
    # Codes come in groups of eight; a change of width drops the rest of the group.
    while group := content[position : position + width]:
        position += width
        bits = int.from_bytes(group, "little")
        for shift in range(0, 8 * len(group) - width + 1, width):
            code = bits >> shift & (1 << width) - 1
            if may_clear and code == _CLEAR:
                table, previous, width = alphabet.copy(), b"", _FIRST_WIDTH
                break
            if code > len(table) or (code == len(table) and not previous):
                raise ValueError("its .Z data is damaged")
            word = table[code] if code < len(table) else previous + previous[:1]
            if previous and len(table) < 1 << widest:
                table.append(previous + word[:1])
            out += word
            previous = word
            if len(table) == 1 << width and width < widest:
                width += 1
                break
        if len(out) > limit:
            raise ValueError(f"it expands to more than {limit >> 20} MiB")
    return bytes(out)

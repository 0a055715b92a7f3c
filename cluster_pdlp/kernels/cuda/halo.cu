// The owner's side of an exchange, for all peers at once. See `exchange/gpu/halo.py`.

struct Sharing {
    Int first_line;
    Numbers starts, places;
    Floats buffer;

    // This thread's share of the shared lines.
    INLINED Strided<Int> lines() const { return span(first_line, first_line + starts.size - 1); }

    // Combines a line's own value with what its ghosts have sent, in the order of their ranks.
    INLINED Real unpacked(Int line, Int mode, Real value) const {
        for (unsigned n : links(line)) value = combined(mode, value, buffer[places[n]]);
        return value;
    }

    INLINED void pack(Int line, Real value) const {
        for (unsigned n : links(line)) buffer[places[n]] = value;
    }

    INLINED Strided<unsigned> links(Int line) const {
        return {starts[line - first_line], starts[line - first_line + 1], 1};
    }
};

KERNEL pack_shared(Sharing sharing, Floats vector) {
    for (Int line : sharing.lines()) sharing.pack(line, vector[line]);
}

KERNEL unpack_shared(Sharing sharing, Int mode, Floats vector) {
    for (Int line : sharing.lines()) vector[line] = sharing.unpacked(line, mode, vector[line]);
}

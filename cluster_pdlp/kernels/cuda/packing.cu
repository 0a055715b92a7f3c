// Filling a sliced matrix: with entries from the host, or with a part of another. See `packing.py`.

struct Addresses {
    Indices starts;
    Array<unsigned char> log_lanes;

    // Where the entry lies that has `rank` others before it in its line.
    INLINED Int of(Int line, Int rank) const {
        Int trip = rank >> log_lanes[line];
        return starts[line] + trip * WARP + (rank - (trip << log_lanes[line]));
    }
};

struct Placed {
    Indices lines, ranks, indices;
    Vector values;
    Numbers codes;
};

KERNEL place_entries(Int start, Int stop, Placed entries, Addresses addresses, Sliced<double> out) {
    for (Int k : span(start, stop)) {
        Int at = addresses.of(entries.lines[k], entries.ranks[k]);
        out.indices[at] = entries.indices[k];
        if (out.codes.size)
            out.codes[at] = entries.codes[k];
        else
            out.values[at] = entries.values[k];
    }
}

// Copies the entries whose two lines have a scale other than zero, scaled, and with their indices
// renumbered to `places`. `kept_before` counts such entries in all pieces before each piece.
KERNEL copy_kept(Sliced<double> matrix, Indices kept_before, Vector scales, Vector scales_across,
                 Numbers places, Addresses addresses, Sliced<Real> out) {
    for (unsigned number : matrix.share()) {
        Slice slice = matrix.slices[number];
        Int line = slice.group() < slice.lines() ? matrix.lines[slice.slot()] : 0, rank = 0;
        if (matrix.is_piece(number))
            rank = kept_before[number] - kept_before[matrix.piece_starts[slice.slot()]];
        unsigned group = ALL_LANES >> (WARP - slice.lanes()) << (slice.group() * slice.lanes());
        Int k = slice.first_entry();
        for (unsigned trip = 0; trip < slice.trips; ++trip, k += WARP) {
            unsigned index = matrix.indices[k];
            bool kept = index != PADDING && scales[line] != 0.0 && scales_across[index] != 0.0;
            unsigned votes = __ballot_sync(ALL_LANES, kept) & group;
            if (kept) {
                Int at = addresses.of(line, rank + __popc(votes & ((1u << lane()) - 1)));
                out.indices[at] = places[index];
                out.values[at] = matrix.value(k) * (scales[line] * scales_across[index]);
            }
            rank += __popc(votes);
        }
    }
}

// Finds each trip's base and its entries' distances, and marks the slices in which they all fit.
KERNEL narrow_slices(Sliced<Real> matrix) {
    for (unsigned number : matrix.share()) {
        Slice slice = matrix.slices[number];
        bool fits = true;
        Int k = slice.first_entry();
        for (unsigned trip = 0; trip < slice.trips; ++trip, k += WARP) {
            unsigned index = matrix.indices[k];
            unsigned base = __shfl_sync(ALL_LANES, over_lanes(SMALLEST, index, WARP), 0);
            if (lane() == 0) matrix.bases[slice.first_trip + trip] = base;
            matrix.distances[k] = index - base;
            fits &= index == PADDING || matrix.distances[k] == index - base;
        }
        if (__ballot_sync(ALL_LANES, fits) == ALL_LANES && lane() == 0)
            matrix.slices[number].shape = slice.shape | NARROW;
    }
}

// Notes the line of each place in the matrix, unless that is padding.
KERNEL list_lines(Sliced<double> matrix, Numbers out) {
    for (unsigned number : matrix.share()) {
        Slice slice = matrix.slices[number];
        Int k = slice.first_entry();
        for (unsigned trip = 0; trip < slice.trips; ++trip, k += WARP)
            if (matrix.indices[k] != PADDING) out[k] = matrix.lines[slice.slot()];
    }
}

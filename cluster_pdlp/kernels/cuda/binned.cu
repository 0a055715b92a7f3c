// Products with a matrix whose lines are binned by length: see `binned.py`.

struct Sparse {
    Indices starts;
    Numbers indices;
    Vector values;
    Numbers codes;  // always empty on a GPU
};

struct Binned {
    Sparse matrix;
    Numbers long_lines, medium_lines, short_lines;
};

// Folds one thread's part of a line that `threads` threads share.
INLINED double fold_part(const Sparse& matrix, Int line, Int thread, Int threads, Int mode,
                         const Vector& vector) {
    double folded = neutral(mode);
    for (Int k : Strided{matrix.starts[line] + thread, matrix.starts[line + 1], threads}) {
        double entry = matrix.values[k], element = vector[matrix.indices[k]];
        if (mode == SMALLEST_SIGNIFICANT && fabs(entry) < NEGLIGIBLE) continue;
        folded = mode == PRODUCT ? fma(entry, element, folded)
                                : combined(mode, folded, fabs(entry) * element);
    }
    return folded;
}

// Folds a long line with a block, a medium one with a warp and a short one with a thread. One of
// those threads then calls finish(line, result). Long lines start first, as they take longest.
template <class Finish>
INLINED void fold_each(const Binned& lines, Int mode, const Vector& vector, Finish finish) {
    Int block = blockIdx.x;
    if (block < lines.long_lines.size) {
        Int line = lines.long_lines[block];
        double part = fold_part(lines.matrix, line, threadIdx.x, THREADS, mode, vector);
        double folded = over_block(mode, part);
        if (threadIdx.x == 0) finish(line, folded);
        return;
    }
    block -= lines.long_lines.size;
    Int medium_blocks = (lines.medium_lines.size + WARPS - 1) / WARPS;
    if (block < medium_blocks) {
        Int place = block * WARPS + threadIdx.x / WARP;
        if (place >= lines.medium_lines.size) return;
        Int line = lines.medium_lines[place];
        double folded = over_warp(mode, fold_part(lines.matrix, line, lane(), WARP, mode, vector));
        if (lane() == 0) finish(line, folded);
        return;
    }
    Int place = (block - medium_blocks) * THREADS + threadIdx.x;
    if (place >= lines.short_lines.size) return;
    Int line = lines.short_lines[place];
    finish(line, fold_part(lines.matrix, line, 0, 1, mode, vector));
}

// Sets each line's entry of `out` to its fold with `vector`.
KERNEL fold_binned(Binned lines, Int mode, Vector vector, Vector out) {
    fold_each(lines, mode, vector, [&](Int line, double folded) { out[line] = folded; });
}

// Goes through a line with a whole warp, and calls visit(k, n) for each entry k whose index is
// `kept`, where n counts the kept entries before it. Returns how many are kept.
template <class Visit>
INLINED Int each_kept(const Sparse& matrix, Int line, const Mask& kept, Visit visit) {
    Int count = 0, stop = matrix.starts[line + 1];
    for (Int first : Strided{matrix.starts[line], stop, WARP}) {
        Int k = first + lane();
        bool keeps = k < stop && kept[matrix.indices[k]];
        unsigned votes = __ballot_sync(ALL_LANES, keeps);
        if (keeps) visit(k, count + __popc(votes & ((1u << lane()) - 1)));
        count += __popc(votes);
    }
    return count;
}

// This warp's share of the items before `stop`.
INLINED Strided span_of_warp(Int stop) {
    return {thread_number() / WARP, stop, Int(gridDim.x) * WARPS};
}

// Sets `lengths` to the number of entries in each of `lines` whose index is in `kept_across`.
KERNEL count_kept(Sparse matrix, Numbers lines, Mask kept_across, Indices lengths) {
    for (Int place : span_of_warp(lines.size)) {
        Int length = each_kept(matrix, lines[place], kept_across, [](Int, Int) {});
        if (lane() == 0) lengths[place] = length;
    }
}

struct Chosen {
    Vector scales;
    Mask kept;
    Numbers lines, places;
};

// Copies the chosen lines' kept entries into `out`, scaled and renumbered.
KERNEL copy_kept(Sparse matrix, Chosen chosen, Chosen across, Sparse out) {
    for (Int place : span_of_warp(chosen.lines.size)) {
        Int line = chosen.lines[place], start = out.starts[place];
        each_kept(matrix, line, across.kept, [&](Int k, Int n) {
            Int other = matrix.indices[k];
            out.indices[start + n] = across.places[other];
            out.values[start + n] = matrix.values[k] * (chosen.scales[line] * across.scales[other]);
        });
    }
}
